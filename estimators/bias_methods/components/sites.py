"""The fixed sites that the methods for radars and for bearing sensors need."""

from collections.abc import Mapping

import numpy as np

from hil.errors import SettingError
from hil.frames import Array
from hil.specs import PlotSensorSpec, Spec


def fixed_specs(sensors: list[str], specs: Mapping[str, Spec], wanted: str) -> list[PlotSensorSpec]:
    """The data sheets of `sensors`, each of which must be `wanted` and stand still."""
    found = []
    for sensor in sensors:
        spec = specs.get(sensor)
        if not isinstance(spec, PlotSensorSpec) or spec.mount is not None:
            raise SettingError("inputs", f"'{sensor}' is not {wanted} at a fixed site; use kind = \"registration\"")
        found.append(spec)
    return found


def sites_of(specs: list[PlotSensorSpec]) -> Array:
    return np.array([spec.placement.position[:2] for spec in specs])
