"""An extended or unscented Kalman filter, or an interacting mixture of them, on NumPy arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.filters import layout, measurements
from estimators.filters.coordinates import cartesian_moments
from estimators.filters.correction import correct_modes
from estimators.filters.layout import ACCELERATION, ANCHOR, MEAN, MODE_ROWS, SIZE, TURN, WEIGHT
from estimators.filters.prediction import predict_modes
from hil.frames import ZERO, Array, Vector, bearing, sight_axes

ModelKind = Literal["constant_velocity", "constant_acceleration", "coordinated_turn"]

_KINDS = {
    "constant_velocity": (layout.CONSTANT_VELOCITY, TURN),
    "constant_acceleration": (layout.CONSTANT_ACCELERATION, SIZE),
    "coordinated_turn": (layout.COORDINATED_TURN, TURN + 1),
}
# A named tuple's own constructor is Python, and two of them would be a twentieth of a step.
_make = tuple.__new__


@dataclass(frozen=True)
class Model:
    """A motion model. `noise` is a spectral density on each axis: of jerk for constant acceleration (m²/s⁵), and
    of acceleration otherwise (m²/s³). `turn_noise` is that of the turn's angular acceleration (rad²/s³).
    """

    kind: ModelKind
    noise: float
    turn_noise: float = 0.0


class Belief(NamedTuple):
    """All that a filter knows. No method changes one, so keeping an old one is enough to rewind."""

    modes: Array
    chart: Array


class Estimate(NamedTuple):
    """Position and velocity in the world, their 6×6 covariance, and each model's probability."""

    state: Array
    covariance: Array
    probabilities: Array


class Update(NamedTuple):
    """`surprise` is the normalised squared innovation of the nearest candidate, whose row is `nearest`.

    `likelihood` is the probability density of its values, or zero if it was refused.
    """

    belief: Belief
    nearest: int
    surprise: float
    likelihood: float


class Filter:
    """The arithmetic of a tracker, with no state of its own.

    A target stays in one model for `sojourn_s` on average. When it enters a model that carries an acceleration or a
    turn rate from one that does not, those start at zero with deviations `onset_mps2` and `onset_turn_rate`.
    A `level` filter leaves the height and the vertical speed free of process noise.
    """

    def __init__(
        self,
        models: Sequence[Model],
        *,
        spherical: bool = False,
        unscented: bool = True,
        sojourn_s: float = 3.3,
        onset_mps2: float = 10.0,
        onset_turn_rate: float = math.radians(10),
        level: bool = False,
    ) -> None:
        if not models:
            raise ValueError("a filter needs at least one motion model")
        self._spherical = spherical
        self._spread = layout.UNSCENTED_SPREAD if unscented else layout.EXTENDED_SPREAD
        self._sojourn_s = sojourn_s
        self._size = max(_KINDS[model.kind][1] for model in models)
        self._count = len(models)
        self._onset = np.array([onset_turn_rate, onset_mps2, onset_mps2, 0.0 if level else onset_mps2]) ** 2
        self._models = np.array(
            [
                (_KINDS[m.kind][0], m.noise, 0.0 if level else m.noise, m.turn_noise, onset_mps2**2, onset_turn_rate**2)
                for m in models
            ],
            dtype=float,
        )

    def start(self, state: ArrayLike, covariance: ArrayLike, origin_m: Vector = ZERO, turn_rate: float = 0.0) -> Belief:
        """A belief from position and velocity and their 6×6 covariance. Spherical coordinates centre on `origin_m`."""
        mode = np.zeros((MODE_ROWS, SIZE))
        mode[MEAN, :6], mode[MEAN, TURN] = state, turn_rate
        mode[:6, :6] = covariance
        mode[TURN:SIZE, TURN:SIZE] = np.diag(self._onset)
        mode[WEIGHT, 0] = 1 / self._count
        chart = np.zeros((4, 3))
        if self._spherical:
            offset = mode[MEAN, :3] - origin_m
            chart[:ANCHOR], chart[ANCHOR] = sight_axes(*bearing(offset)), origin_m
            scale = 1 / max(float(np.linalg.norm(offset)), 1e-3)
            outward, right, up = chart[:ANCHOR].dot(mode[MEAN, 3:6]) * scale
            mode[MEAN, :6] = 0.0, 0.0, scale, right, up, outward
            # The covariance goes through the inverse of the Jacobian that `estimate` applies.
            slopes = np.zeros((6, 6))
            slopes[:3, :3] = slopes[3:, 3:] = chart[[1, 2, 0]] * scale
            slopes[3:, :3] = (
                np.array([[-outward, 0, -right], [0, -outward, -up], [right, up, -outward]]) @ slopes[:3, :3]
            )
            slopes[2] *= -scale
            mode[:6, :6] = slopes @ mode[:6, :6] @ slopes.T
            mode[ACCELERATION:SIZE, ACCELERATION:SIZE] *= scale**2
        return Belief(np.repeat(mode[np.newaxis], self._count, axis=0), chart)

    def predict(self, belief: Belief, dt_s: float, origin_m: Vector | None = None) -> Belief:
        """The belief `dt_s` later. `origin_m` moves the centre of spherical coordinates along with a moving sensor."""
        if dt_s < 0:
            raise ValueError("a filter cannot predict backwards")
        modes, chart = belief
        out, out_chart = modes.copy(), chart
        if dt_s > 0:
            if self._spherical:
                out_chart = chart.copy()
                if origin_m is not None:
                    out_chart[ANCHOR] = origin_m
            count = self._count
            switching = -math.expm1(-dt_s / self._sojourn_s * count / (count - 1)) / count if count > 1 else 0.0
            predict_modes(
                modes,
                chart,
                self._models,
                self._spherical,
                self._spread,
                self._size,
                switching,
                float(dt_s),
                out,
                out_chart,
            )
        return _make(Belief, (out, out_chart))

    def step(
        self,
        belief: Belief,
        dt_s: float,
        candidates: Array,
        gate: float = math.inf,
        reach: float | None = None,
        origin_m: Vector | None = None,
    ) -> Update:
        """Predict by `dt_s`, which may be zero, and take in the nearest row of `candidates`.

        A surprise above `gate` is refused. With `reach`, one up to that is taken in at reduced weight instead.
        """
        modes, chart = ahead = self.predict(belief, dt_s, origin_m)
        limit = float(gate if reach is None else reach)
        nearest, surprise, likelihood = correct_modes(
            modes, chart, self._spherical, self._spread, self._size, candidates, float(gate), limit
        )
        return _make(Update, (ahead, nearest, surprise, likelihood))

    def moments(self, belief: Belief) -> Array:
        """The numbers of `estimate` in one flat array, which is quicker to make a message of."""
        out = np.empty(42 + self._count)
        cartesian_moments(belief.modes, belief.chart, self._spherical, out)
        return out

    def estimate(self, belief: Belief) -> Estimate:
        """The belief in Cartesian coordinates, with the models blended."""
        moments = self.moments(belief)
        return Estimate(moments[:6], moments[6:42].reshape(6, 6), moments[42:])

    def compile(self) -> None:
        """Have the kernels compiled, or loaded from the cache, now rather than at the first measurement."""
        belief = self.start(np.ones(6), np.eye(6))
        self.moments(self.step(belief, 1.0, measurements.polar(range_m=1.0, sigma_m=1.0)).belief)
