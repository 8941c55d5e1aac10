"""What the estimators of sensors' biases share on the bus."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from estimators.base import Estimator, EstimatorSettings
from estimators.registration.parameters import Solution
from estimators.registration.units import UNITS, as_bias, sigma_name
from estimators.stamps import StampGuard
from hil.component import Bench
from hil.errors import SettingError
from hil.frames import Array
from hil.messages import Biases


def refuse_corrections(settings: EstimatorSettings) -> None:
    if settings.corrected_by:
        raise SettingError("corrected_by", "biases are found from what was reported, without corrections")


def doubts(far_out: bool, ghostly: bool) -> list[str]:
    """The warnings that a solution may be wrong, however small its deviations."""
    notes = []
    if far_out:
        notes.append("a bias was found far beyond its prior; widen that if it is real, or doubt them all")
    if ghostly:
        notes.append("the bearings' ghosts may fit other biases as well; narrow the prior, or label the sensors")
    return notes


class BiasEstimator(Estimator):
    """Finds the biases of `sensors`. A subclass names those, and keeps `solution` up to date."""

    publishes_biases = True
    sensors: list[str]
    solution: Solution

    def __init__(self, name: str, settings: Any, bench: Bench, lead_s: float = 1.0) -> None:
        """`lead_s` is how far in the future a report may be stamped."""
        super().__init__(name, settings, bench)
        refuse_corrections(settings)
        self._stamps = StampGuard(self.clock, lead_s)

    def publish_biases(self, corrections: Array | None = None) -> None:
        """`corrections` is a table of what to take out of sightings, if that is not the estimates themselves."""
        estimates, deviations = (
            dict(zip(self.sensors, map(as_bias, table), strict=True))
            for table in (self.solution.biases, self.solution.deviations)
        )
        for sensor, row in zip(self.sensors, () if corrections is None else corrections, strict=False):
            estimates[sensor] = replace(estimates[sensor], correction=as_bias(row))
        self.bus.publish(Biases(source=self.name, stamp=self.clock.now, estimates=estimates, deviations=deviations))

    def metrics(self) -> dict[str, float | None]:
        solution, units = self.solution, list(UNITS.items())
        metrics: dict[str, float | None] = {}
        for sensor, parameter in np.argwhere(solution.solved):
            (name, unit), at = units[parameter], (sensor, parameter)
            metrics[f"{self.sensors[sensor]}.{name}"] = (
                None if solution.unobservable[at] else float(solution.biases[at]) / unit
            )
            metrics[f"{self.sensors[sensor]}.{sigma_name(name)}"] = float(solution.deviations[at]) / unit
        return metrics | self._stamps.metrics() | {"unobservable": int(solution.unobservable.sum())}

    def findings(self) -> list[str]:
        """The warnings about the solution itself."""
        hidden = [f"{self.sensors[s]}.{list(UNITS)[p]}" for s, p in np.argwhere(self.solution.unobservable)]
        return [f"unobservable in this geometry: {', '.join(hidden)}"] if hidden else []

    def warnings(self) -> list[str]:
        return self.findings() + self._stamps.warnings()
