"""Statistics of errors over Monte Carlo runs. The last axis holds one error; runs without an answer are NaN."""

import math

import numpy as np

from hil.frames import Array


def rms(errors: Array) -> float:
    """The root mean square length of the errors, over the runs that have one."""
    return math.sqrt(_mean(np.vecdot(errors, errors)))


def nees(errors: Array, covariances: Array) -> float:
    """The mean normalised squared error, which is the number of states when the covariances are right."""
    return _mean(np.vecdot(errors, np.linalg.solve(covariances, errors[..., None])[..., 0]))


def _mean(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else math.nan
