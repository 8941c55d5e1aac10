"""Level targets at nearly constant velocity, for studies that sample them once a second."""

import math

import numpy as np

from hil.frames import Array


def wandering(random: np.random.Generator, starts: Array, process_noise: float, scans: int, runs: int) -> Array:
    """East, north and their rates by run, scan and target, under white acceleration of this spectral density."""
    kick, within = math.sqrt(process_noise) * random.standard_normal((2, runs, scans, len(starts), 2))
    velocity = starts[:, 2:] + kick.cumsum(axis=1)
    steps = velocity - kick / 2 + within / math.sqrt(12)
    return np.concatenate((starts[:, :2] - starts[:, 2:] + steps.cumsum(axis=1), velocity), axis=-1)
