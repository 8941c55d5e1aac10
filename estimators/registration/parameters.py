"""The biases that can be estimated, and what is believed of them.

Biases are tables with a row for each sensor and a column for each of `PARAMETERS`, in SI and radians.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.errors import suggest
from hil.frames import Array

# Each parameter with its default prior deviation: wide for a surveyed sensor, yet narrow enough to associate by.
PARAMETERS = {
    "azimuth": math.radians(2),
    "elevation": math.radians(2),
    "range_m": 100.0,
    "azimuth_scale": 0.005,
    "elevation_scale": 0.005,
    "range_scale": 0.005,
    "east_m": 30.0,
    "north_m": 30.0,
    "up_m": 30.0,
    "clock_s": 0.5,
    "drift": 1e-3,
}
OFFSET, SCALE, POSITION, CLOCK, DRIFT = 0, 3, 6, 9, 10

# A parameter is unobservable if more than this share of its variance is the prior's doing.
_PRIOR_SHARE = 0.5
# Information is set aside where noise in the fitted paths would alone supply this share of it.
SPURIOUS_SHARE = 0.2
# A combination of biases is worth correcting once it lies this many times its own noise from zero.
_SIGNIFICANT = 3.0
_FAR_OUT = 4.0  # prior deviations
# Less information than this, beside the prior's one or beside the greatest, is lost in rounding.
_FAINTEST, _ROUNDING = 1e-6, 1e-13


def column(name: str) -> int:
    """The column of a table of biases that holds the parameter `name`."""
    if name not in PARAMETERS:
        raise ValueError(f"no bias is named '{name}'. {suggest(name, PARAMETERS)}")
    return list(PARAMETERS).index(name)


def prior_sigmas(
    sensors: int, solve: Iterable[str] | Mapping[str, float], known: Iterable[tuple[int, str]] = ()
) -> Array:
    """A table of prior deviations, which are zero for whatever is not to be estimated."""
    table = np.zeros((sensors, len(PARAMETERS)))
    for name in solve:
        index = column(name)
        table[:, index] = solve[name] if isinstance(solve, Mapping) else PARAMETERS[name]
    for sensor, name in known:
        table[sensor, column(name)] = 0.0
    return table


class Evidence(NamedTuple):
    """What measurements say of the unknowns, as normal equations. Each unknown is in units of its prior deviation."""

    information: Array
    pull: Array

    @classmethod
    def none(cls, size: int) -> "Evidence":
        return cls(np.zeros((size, size)), np.zeros(size))

    def joined(self, other: "Evidence") -> "Evidence":
        return Evidence(self.information + other.information, self.pull + other.pull)

    def without(self, directions: Array) -> "Evidence":
        """What remains if the unknowns may have moved by any amount along the columns of `directions`."""
        coupling = self.information @ directions
        return self._less(coupling, np.linalg.pinv(directions.T @ coupling, rcond=1e-13, hermitian=True), directions)

    def shares(self, part: Array) -> tuple[Array, Array]:
        """The shares that `part` makes up of the information, and as columns the directions in which it does."""
        strengths, axes = np.linalg.eigh(self.information)
        axes = axes / np.sqrt(np.maximum(strengths, 0.0) + _FAINTEST + _ROUNDING * abs(strengths[-1]))
        shares, directions = np.linalg.eigh(axes.T @ part @ axes)
        return shares, axes @ directions

    def sifted(self, spurious: Array) -> "Evidence":
        """What remains without the directions in which much of the information is `spurious`."""
        shares, directions = self.shares(spurious)
        return self.without(directions[:, shares > SPURIOUS_SHARE])

    def blurred(self, errors: Array) -> "Evidence":
        """What remains if it may be off by each column of `errors`, as one deviation."""
        coupling = self.information @ errors
        return self._less(coupling, np.linalg.inv(np.eye(errors.shape[1]) + errors.T @ coupling), errors)

    def _less(self, coupling: Array, freedom: ArrayLike, directions: Array) -> "Evidence":
        share = coupling @ np.asarray(freedom)
        information = self.information - share @ coupling.T
        return Evidence((information + information.T) / 2, self.pull - share @ (directions.T @ self.pull))

    def faded(self, share: float) -> "Evidence":
        return Evidence(self.information * share, self.pull * share)

    def conflict(self, other: "Evidence") -> float:
        """The chi-square of the difference between what this and `other` say."""
        one, two, both = (float(part.posterior()[0] @ part.pull) for part in (self, other, self.joined(other)))
        return one + two - both

    def posterior(self) -> tuple[Array, Array]:
        """The mean and the covariance, with the prior."""
        strengths, axes = np.linalg.eigh(self.information)
        covariance = axes / (1 + np.maximum(strengths, 0.0)) @ axes.T
        return covariance @ self.pull, covariance


@dataclass(frozen=True)
class Solution:
    """Tables of the estimates, of their deviations, and of those that the geometry does not reveal.

    What was not solved for is zero. `covariance` is of the solved entries, in the order of `biases[solved]`.
    """

    biases: Array
    deviations: Array
    unobservable: NDArray[np.bool_]
    solved: NDArray[np.bool_]
    covariance: Array

    @classmethod
    def of(cls, evidence: Evidence, sigmas: Array) -> "Solution":
        solved = sigmas > 0
        scale = sigmas[solved]
        mean, covariance = evidence.posterior()
        biases, deviations, unobservable = np.zeros_like(sigmas), np.zeros_like(sigmas), np.zeros_like(solved)
        biases[solved] = mean * scale
        deviations[solved] = np.sqrt(covariance.diagonal()) * scale
        unobservable[solved] = np.square(covariance).sum(axis=1) > _PRIOR_SHARE * covariance.diagonal()
        return cls(biases, deviations, unobservable, solved, covariance * np.outer(scale, scale))

    def far_out(self, sigmas: Array) -> bool:
        """Whether some bias is hard to believe, given the prior deviations."""
        return bool((np.abs(self.biases) > _FAR_OUT * sigmas).any())

    def significant(self, sigmas: Array) -> Array:
        """The biases, less the combinations of them that noise could explain. `sigmas` are the prior deviations.

        A barely observable combination is estimated with an error near the prior's, which would spoil sound sensors.
        """
        scale = sigmas[self.solved]
        variances, axes = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        means = axes.T @ (self.biases[self.solved] / scale)
        noise = _SIGNIFICANT**2 * np.abs(variances * (1 - variances))
        # Each comes in gradually, so that a track does not jump back and forth at the threshold.
        doubts = np.minimum(noise / np.maximum(means**2, 1e-30), 1.0) ** 3
        biases = self.biases.copy()
        biases[self.solved] -= scale * (axes @ (doubts * means))
        return biases

    def estimate(self, name: str) -> Array:
        """Each sensor's estimate of one parameter."""
        return self.biases[:, column(name)]

    def deviation(self, name: str) -> Array:
        """Each sensor's standard deviation of one parameter."""
        return self.deviations[:, column(name)]
