"""The `bearing_registration` estimator."""

import math
from typing import Annotated, ClassVar

from pydantic import Field

from estimators.base import EstimatorSettings
from estimators.bias_methods.components.sites import fixed_specs, sites_of
from estimators.bias_methods.windows import BearingWindows
from estimators.multi_target.tracker import compile_tracker
from estimators.registration.base import BiasEstimator, doubts
from hil.clock import seconds
from hil.component import Bench
from hil.errors import SettingError
from hil.messages import Sightings
from hil.settings import NonNegative, Positive

_LEAST_SIGMA = 1e-6


class BearingRegistrationSettings(EstimatorSettings):
    window_s: Annotated[Positive, Field(ge=0.01)] = 10.0
    """The span of scans that is solved as one. The estimates are published after each."""
    memory_s: NonNegative | None = None
    """The time over which earlier windows fade. With zero each window stands alone. By default they never fade."""
    prior_sigma_deg: Annotated[Positive, Field(le=30)] = 2.0
    """How large each offset may be, as a deviation."""
    process_noise_m2ps3: NonNegative = 1.0
    """Spectral density of the targets' acceleration, for sorting unlabelled bearings into targets."""
    max_speed_mps: Positive = 50.0
    """The fastest target expected, for the same purpose."""


class BearingRegistration(BiasEstimator):
    """Finds the azimuth offsets of three or more bearing sensors by comparing their pairs' triangulations."""

    Settings: ClassVar[type[EstimatorSettings]] = BearingRegistrationSettings
    publishes_tracks = False

    def __init__(self, name: str, settings: BearingRegistrationSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        self.sensors = list(dict.fromkeys(settings.inputs))
        if len(self.sensors) < 3:
            raise SettingError("inputs", "two sensors' bearings always cross, whatever their biases; it takes three")
        specs = fixed_specs(self.sensors, self.specs, "a bearing sensor or a radar")
        self._windows = BearingWindows(
            sites_of(specs),
            [max(spec.sigma_azimuth, _LEAST_SIGMA) for spec in specs],
            [spec.period_s or 1.0 for spec in specs],
            prior_sigma=math.radians(settings.prior_sigma_deg),
            memory_s=math.inf if settings.memory_s is None else settings.memory_s,
            process_noise=settings.process_noise_m2ps3,
            max_speed_mps=settings.max_speed_mps,
        )
        self.solution = self._windows.solution

    def prepare(self) -> None:
        compile_tracker()

    def start(self) -> None:
        self.clock.every(self.settings.window_s, self._report)

    def receive(self, seen: Sightings) -> None:
        if not self._stamps.refuses(seen.stamp):
            azimuths, labels = [one.azimuth or 0.0 for one in seen.sightings], [one.label for one in seen.sightings]
            self._windows.add(seconds(seen.stamp - self.clock.start), self.sensors.index(seen.sensor), azimuths, labels)

    def _report(self) -> None:
        self.solution = self._windows.update()
        self.publish_biases()

    def metrics(self) -> dict[str, float | None]:
        return super().metrics() | {"comparisons": self._windows.used}

    def findings(self) -> list[str]:
        if not self._windows.used:
            return ["no target was seen by three sensors in any whole window, so no offset was found"]
        return super().findings() + doubts(self.solution.far_out(self._windows.sigmas), self._windows.doubtful)
