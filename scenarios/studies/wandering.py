"""Targets at nearly constant velocity, sampled exactly."""

import math

import numpy as np

from hil.frames import Array


def wandering(
    random: np.random.Generator, starts: Array, process_noise: float, scans: int, runs: int, step_s: float = 1.0
) -> Array:
    """Position and then velocity by run, scan and target, under white acceleration of this spectral density."""
    position, velocity = np.split(starts, 2, axis=-1)
    kick, within = math.sqrt(process_noise * step_s) * random.standard_normal((2, runs, scans, *position.shape))
    velocities = velocity + kick.cumsum(axis=1)
    steps = step_s * (velocities - kick / 2 + within / math.sqrt(12))
    return np.concatenate((position - step_s * velocity + steps.cumsum(axis=1), velocities), axis=-1)
