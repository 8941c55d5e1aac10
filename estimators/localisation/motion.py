"""How a localised target is assumed to move."""

import math
from dataclasses import dataclass

import numpy as np

from hil.frames import Array


@dataclass(frozen=True)
class GroundMotion:
    """A still target, unless something is set.

    `drift` is a random walk of horizontal position and `vertical_drift` one of height, in m²/s on each axis.
    `speed_sigma_mps`, at the start, or `process_noise` (m²/s³ of white acceleration) adds a level velocity.
    """

    drift: float = 0.0
    vertical_drift: float = 0.0
    speed_sigma_mps: float = 0.0
    process_noise: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 <= value < math.inf for value in vars(self).values()):
            raise ValueError("every figure of a GroundMotion must be finite and not negative")

    @property
    def size(self) -> int:
        """The length of the state: east, north and up, and then any east and north velocity."""
        return 5 if self.speed_sigma_mps or self.process_noise else 3

    @property
    def drifts(self) -> tuple[float, float, float]:
        return self.drift, self.drift, self.vertical_drift

    def step(self, dt: float) -> tuple[Array, Array]:
        """The transition over `dt`, and columns that turn independent unit noises into its process noise."""
        transition, root = np.eye(self.size), np.zeros((self.size, self.size))
        level = math.sqrt(self.drift * dt + self.process_noise * dt**3 / 12)
        root[0, 0], root[1, 1], root[2, 2] = level, level, math.sqrt(self.vertical_drift * dt)
        for axis in range(self.size - 3):
            transition[axis, axis + 3] = dt
            root[axis + 3, axis + 3] = math.sqrt(self.process_noise * dt)
            root[axis, axis + 3] = root[axis + 3, axis + 3] * dt / 2
        return transition, root[:, root.any(axis=0)]
