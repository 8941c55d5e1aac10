"""The biases that can be estimated, and what is believed of them.

Biases are tables with a row for each sensor and a column for each of `PARAMETERS`, in SI and radians.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
        share = coupling @ np.linalg.pinv(directions.T @ coupling, rcond=1e-13, hermitian=True)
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

    def estimate(self, name: str) -> Array:
        """Each sensor's estimate of one parameter."""
        return self.biases[:, column(name)]

    def deviation(self, name: str) -> Array:
        """Each sensor's standard deviation of one parameter."""
        return self.deviations[:, column(name)]
