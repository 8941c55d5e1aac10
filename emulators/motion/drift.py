"""A slowly changing random error."""

import math
from array import array

import numpy as np


class GaussMarkov:
    """A stationary process of unit variance, whose correlation falls by e in `correlation_s`. Time starts at zero."""

    # Fine enough that interpolating loses under 1% of the variance.
    _STEPS_PER_CORRELATION = 50

    def __init__(self, correlation_s: float, random: np.random.Generator) -> None:
        self._step_s = correlation_s / self._STEPS_PER_CORRELATION
        self._random = random
        self._values = array("d", [random.standard_normal()])

    def at(self, time_s: float) -> float:
        whole, part = divmod(max(time_s, 0.0) / self._step_s, 1.0)
        index, values = int(whole), self._values
        keep = math.exp(-1 / self._STEPS_PER_CORRELATION)
        while len(values) < index + 2:
            for kick in self._random.normal(0.0, math.sqrt(1 - keep * keep), 64).tolist():
                values.append(keep * values[-1] + kick)
        return values[index] + part * (values[index + 1] - values[index])
