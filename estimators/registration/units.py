"""The biases as scenarios, metrics and messages name them."""

import math

import numpy as np

from estimators.registration.parameters import DRIFT, PARAMETERS
from hil.frames import Array
from hil.messages import Bias

# Each parameter's name in scenarios and metrics, in the order of `PARAMETERS`, and what one of that unit is in SI.
UNITS = {
    "azimuth_deg": math.radians(1),
    "elevation_deg": math.radians(1),
    **dict.fromkeys(list(PARAMETERS)[2:DRIFT], 1.0),
    "drift_ppm": 1e-6,
}


def sigma_name(name: str) -> str:
    """The metric that holds a parameter's deviation, such as `range_sigma_m`."""
    quantity, unit = name.rsplit("_", 1)
    return f"{name}_sigma" if unit == "scale" else f"{quantity}_sigma_{unit}"


def as_row(bias: Bias) -> Array:
    """A message's values in the order of `PARAMETERS`."""
    offsets = bias.azimuth, bias.elevation, bias.range_m
    scales = bias.azimuth_scale, bias.elevation_scale, bias.range_scale
    return np.array([*offsets, *scales, *bias.position_m, bias.clock_s, bias.drift])


def as_bias(row: Array) -> Bias:
    named = dict(zip(PARAMETERS, row.tolist(), strict=True))
    position_m = named.pop("east_m"), named.pop("north_m"), named.pop("up_m")
    return Bias(position_m=position_m, **named)
