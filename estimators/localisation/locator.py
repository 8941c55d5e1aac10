"""Start a method from a prior, the ground or the first bearings, and feed it one bearing at a time."""

import copy
import math
from typing import Literal, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from estimators.fix import Unobservable
from estimators.localisation.batch import least_squares
from estimators.localisation.kalman import KalmanFilter
from estimators.localisation.look import Look
from estimators.localisation.motion import GroundMotion
from estimators.localisation.particles import ParticleFilter
from estimators.observations import Bearings
from hil.frames import Array

Method = Literal["least_squares", "ekf", "particles"]

LEAST_PARTICLES = 50


class Estimates(NamedTuple):
    """The estimate after each bearing, laid out as `Locator.estimate`. Rows are NaN while there is none."""

    states: Array
    covariances: Array


class Locator:
    """Locates one target. It starts from the first of these that it is given:

    - `prior`, a position and its covariance at the first bearing. Two axes make the problem two-dimensional.
    - `ground`, the target's height and its deviation, where the first bearing meets it. A zero deviation makes the
      problem two-dimensional.
    - Nothing: from the first two bearings, or as many more as it takes to fix the range.

    Least squares fits the last `window` bearings afresh each time, and takes neither a prior nor process noise.
    `isotropic` says that the errors lie all round the line of sight, as an imager's, not in azimuth and elevation.
    """

    def __init__(
        self,
        method: Method = "ekf",
        *,
        prior: tuple[ArrayLike, ArrayLike] | None = None,
        ground: tuple[float, float] | None = None,
        motion: GroundMotion | None = None,
        isotropic: bool = False,
        particles: int = 500,
        window: int = 500,
        random: np.random.Generator | int = 0,
    ) -> None:
        self.motion = motion = motion or GroundMotion()
        if method not in get_args(Method):
            raise ValueError(f"method must be one of {', '.join(get_args(Method))}, not {method!r}")
        if method == "least_squares" and (prior is not None or any(motion.drifts) or motion.process_noise):
            raise ValueError("least squares takes no prior, drift or process noise")
        if particles < LEAST_PARTICLES or window < 2:
            raise ValueError(f"it takes at least {LEAST_PARTICLES} particles, and a window of at least 2")
        self._method, self._ground, self._isotropic, self._particles = method, ground, isotropic, particles
        self._random = np.random.default_rng(random)
        self._window = window
        self._recent: Bearings | None = None
        self._next_try = 0
        self._reason = "there is no bearing"
        self._filter: KalmanFilter | ParticleFilter | None = None
        self.time_s: float | None = None
        if prior is not None:
            self._begin(*self._whole_prior(*prior))

    @property
    def started(self) -> bool:
        return self._filter is not None

    def copy(self) -> Self:
        """A locator that goes its own way from here, drawing on the same generator."""
        # Shallow copies serve, because no array is ever changed in place.
        other = copy.copy(self)
        other._filter = copy.copy(self._filter)
        return other

    def estimate(self) -> tuple[Array, Array]:
        """Position and velocity at `time_s`, and their 6×6 covariance. What is not estimated has zero variance.

        Raises `Unobservable` while the bearings do not fix the target.
        """
        if self._filter is None:
            raise Unobservable(self._reason)
        state, covariance, size = np.zeros(6), np.zeros((6, 6)), self.motion.size
        state[:size], covariance[:size, :size] = self._filter.moments()
        return state, covariance

    def cloud(self, count: int) -> Array | None:
        """Up to `count` equally likely positions, as rows, if there are particles."""
        return self._filter.sample(count) if isinstance(self._filter, ParticleFilter) else None

    def advance(self, time_s: float) -> None:
        """Predict to a time that is no earlier than the last."""
        if self.time_s is not None and time_s != self.time_s:
            if not time_s > self.time_s:
                raise ValueError("bearings must come in time order")
            if self._filter is not None:
                self._filter.predict(*self.motion.step(time_s - self.time_s))
        self.time_s = time_s

    def surprise(self, bearings: Bearings) -> Array:
        """The chi-square of each bearing against the estimate, for gating. Raises `Unobservable` if there is none."""
        mean, covariance = self.estimate()
        misfits = []
        for index in range(len(bearings.time_s)):
            look = Look.of(bearings, index, self._isotropic)
            innovations, H, variances = look.linearised(mean[:3], covariance[:3, :3])
            spread = H @ covariance[:3, :3] @ H.T + np.diag(variances)
            misfits.append(innovations @ np.linalg.solve(spread, innovations))
        return np.array(misfits)

    def update(self, bearings: Bearings, index: int = 0) -> None:
        """Advance to one of `bearings`, and use it."""
        if not (np.isfinite(bearings.axes[index]).all() and np.isfinite(bearings.origin_m[index]).all()):
            raise ValueError(f"bearing {index} has an angle or an origin that is not finite")
        self.advance(float(bearings.time_s[index]))
        if self._filter is not None and self._method != "least_squares":
            self._filter.update(Look.of(bearings, index, self._isotropic))
            return
        recent = Bearings(*(field[[index]] for field in bearings))
        if self._recent is not None:
            recent = Bearings(
                *(np.concatenate(pair)[-self._window :] for pair in zip(self._recent, recent, strict=True))
            )
        self._recent = recent
        self._next_try -= 1
        if self._next_try <= 0:
            try:
                self._begin(*self._fit(recent))
            except Unobservable as error:
                self._filter, self._reason = None, str(error)
                # One more bearing among many seldom changes the verdict, and a failed fit is the slowest kind.
                self._next_try = len(recent.time_s) // 10

    def _begin(self, mean: Array, covariance: Array) -> None:
        if self._method == "particles":
            self._filter = ParticleFilter(mean, covariance, self._particles, self._random)
        else:
            self._filter = KalmanFilter(mean, covariance)

    def _fit(self, bearings: Bearings) -> tuple[Array, Array]:
        now, size = float(bearings.time_s[-1]), self.motion.size
        fix = least_squares(
            bearings, ground=self._ground, speed_sigma_mps=self.motion.speed_sigma_mps, isotropic=self._isotropic
        ).fix()
        covariance = fix.covariance[:size, :size].copy()
        if fix.freedom and fix.misfit > fix.freedom + 4 * math.sqrt(2 * fix.freedom):
            covariance *= fix.misfit / fix.freedom
        # The fit knows nothing of the process noise over its span.
        noise_root = self.motion.step(now - float(bearings.time_s[0]))[1]
        return fix.state[:size], covariance + noise_root @ noise_root.T

    def _whole_prior(self, position: ArrayLike, covariance: ArrayLike) -> tuple[Array, Array]:
        position, covariance = np.asarray(position, dtype=float), np.asarray(covariance, dtype=float)
        axes = position.size
        if position.shape not in ((2,), (3,)) or covariance.shape != (axes, axes):
            raise ValueError("a prior is a position of two or three numbers, and a covariance of that size")
        if not np.isfinite([position, *covariance]).all() or np.linalg.eigvalsh(covariance)[0] < 0:
            raise ValueError("a prior must be finite, with no negative variance")
        height, height_sigma = self._ground or (0.0, 0.0)
        mean = np.array([0.0, 0.0, height, 0.0, 0.0])
        whole = np.diag([0.0, 0.0, height_sigma, self.motion.speed_sigma_mps, self.motion.speed_sigma_mps]) ** 2
        mean[:axes], whole[:axes, :axes] = position, covariance
        size = self.motion.size
        return mean[:size], whole[:size, :size]


def localise(bearings: Bearings, locator: Locator) -> Estimates:
    """Feed `locator` the bearings of one target in time order. Raises `Unobservable` if they end without a fix."""
    if bearings.axes.ndim != 3:
        raise ValueError("localise takes one sequence of bearings, with no leading axes")
    count = len(bearings.time_s)
    estimates = Estimates(np.full((count, 6), np.nan), np.full((count, 6, 6), np.nan))
    for index in range(count):
        locator.update(bearings, index)
        if locator.started:
            estimates.states[index], estimates.covariances[index] = locator.estimate()
    locator.estimate()
    return estimates
