"""What the estimators of radars' and bearing sensors' biases share."""

from typing import Any

import numpy as np

from estimators.base import Estimator
from estimators.registration.parameters import Solution
from estimators.registration.units import UNITS, as_bias, sigma_name
from hil.component import Bench
from hil.errors import SettingError
from hil.frames import Array
from hil.messages import Biases
from hil.specs import PlotSensorSpec


class SiteRegistration(Estimator):
    """Finds the biases of fixed `sensors`. A subclass names those, and keeps `solution` up to date."""

    publishes_biases = True
    sensors: list[str]
    solution: Solution

    def __init__(self, name: str, settings: Any, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        if settings.corrected_by:
            raise SettingError("corrected_by", "biases are found from what was reported, without corrections")

    def fixed_specs(self, wanted: str) -> list[PlotSensorSpec]:
        """The data sheets of `sensors`, each of which must be `wanted` and stand still."""
        specs = []
        for sensor in self.sensors:
            spec = self.specs.get(sensor)
            if not isinstance(spec, PlotSensorSpec) or spec.mount is not None:
                raise SettingError("inputs", f"'{sensor}' is not {wanted} at a fixed site; use kind = \"registration\"")
            specs.append(spec)
        return specs

    def publish_biases(self) -> None:
        estimates, deviations = (
            dict(zip(self.sensors, map(as_bias, table), strict=True))
            for table in (self.solution.biases, self.solution.deviations)
        )
        self.bus.publish(Biases(source=self.name, stamp=self.clock.now, estimates=estimates, deviations=deviations))

    def metrics(self) -> dict[str, float | None]:
        solution, units = self.solution, list(UNITS.items())
        metrics: dict[str, float | None] = {}
        for sensor, parameter in np.argwhere(solution.solved):
            (name, unit), at = units[parameter], (sensor, parameter)
            metrics[f"{self.sensors[sensor]}.{name}"] = (
                None if solution.unobservable[at] else solution.biases[at] / unit
            )
            metrics[f"{self.sensors[sensor]}.{sigma_name(name)}"] = solution.deviations[at] / unit
        return metrics | {"unobservable": int(solution.unobservable.sum())}

    def warnings(self) -> list[str]:
        hidden = [f"{self.sensors[s]}.{list(UNITS)[p]}" for s, p in np.argwhere(self.solution.unobservable)]
        return [f"unobservable in this geometry: {', '.join(hidden)}"] if hidden else []


def sites_of(specs: list[PlotSensorSpec]) -> Array:
    return np.array([spec.placement.position[:2] for spec in specs])
