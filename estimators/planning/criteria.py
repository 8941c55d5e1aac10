"""Ways to reduce an information matrix to one number that is to be made small."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from hil.frames import Array

Criterion = Literal["A", "D", "E", "sensitivity"]

# An eigenvalue this far below the largest is rounding.
_SINGULAR = 1e-14


def cost(information: ArrayLike, criterion: Criterion = "A") -> Array:
    """The criterion of one information matrix J, or of each in a stack.

    A is the trace of J⁻¹, D is −log det J, E is the largest eigenvalue of J⁻¹ and sensitivity is −trace J.
    The first three are infinite where J is singular.
    """
    if criterion not in get_args(Criterion):
        raise ValueError(f"criterion must be one of {', '.join(get_args(Criterion))}, not {criterion!r}")
    information = np.asarray(information, dtype=float)
    if criterion == "sensitivity":
        return -np.trace(information, axis1=-2, axis2=-1)
    values = np.linalg.eigvalsh(information)
    variances = np.divide(1, values, out=np.full_like(values, np.inf), where=values > _SINGULAR * values[..., -1:])
    if criterion == "D":
        return np.log(variances).sum(axis=-1)
    return variances.sum(axis=-1) if criterion == "A" else variances.max(axis=-1)
