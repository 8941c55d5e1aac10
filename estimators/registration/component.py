"""The `registration` estimator: the online solver on the bus."""

import math
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimators.base import EstimatorSettings
from estimators.filters.layout import VARIANCES
from estimators.filters.measurements import from_sightings
from estimators.multi_target.inputs import describe, held_height, measures_elevation
from estimators.registration.base import BiasEstimator, doubts
from estimators.registration.model import frame_of
from estimators.registration.online import Registrar, compile_registration
from estimators.registration.parameters import CLOCK, DRIFT, PARAMETERS, POSITION, Solution, column
from estimators.registration.problem import MotionPrior
from estimators.registration.units import UNITS
from hil.clock import seconds
from hil.component import Bench
from hil.errors import SettingError, suggest
from hil.frames import Array
from hil.messages import Sightings
from hil.settings import Names, NonNegative, Number, Positive, Rate
from hil.specs import ImagerSpec, PlotSensorSpec, RangeFinderSpec, Spec

Unknown = Literal[
    "azimuth_deg",
    "elevation_deg",
    "range_m",
    "azimuth_scale",
    "elevation_scale",
    "range_scale",
    "position_m",
    "east_m",
    "north_m",
    "up_m",
    "clock_s",
    "drift_ppm",
]


class RegistrationSettings(EstimatorSettings):
    solve: Annotated[list[Unknown], Field(min_length=1)]
    """The biases to find, for each input that has them. `position_m` stands for `east_m`, `north_m` and `up_m`."""
    reference: Annotated[str | None, Names(("sensors",))] = None
    """An input that is taken to be free of every bias."""
    reference_clock: Annotated[str | None, Names(("sensors",))] = None
    """The input whose clock is taken to be right. Only the differences between clocks can be seen."""
    known: dict[str, list[Unknown]] = Field(default_factory=dict)
    """Further biases to hold at zero, by sensor: `{ r1 = ["position_m"] }`."""
    prior_sigma: dict[Unknown, Positive] = Field(default_factory=dict)
    """How large each bias may be, as a deviation: `{ azimuth_deg = 5 }`. One of three times this is still found."""
    process_noise_m2ps3: NonNegative | None = None
    """Spectral density of the targets' acceleration. By default it is estimated for each target."""
    height_m: Number | None = None
    """The targets' height, if known. It is zero by default when no input measures elevation."""
    max_speed_mps: NonNegative = 400.0
    """The fastest target expected, which is the prior deviation of velocity. Zero says that targets stand still."""
    window_s: Positive | None = None
    """The span of detections that is solved as one. By default 10 s, or ten periods of the slowest input if longer."""
    memory_s: Positive | None = None
    """The time over which evidence fades, for biases that drift. By default it never does."""
    rate_hz: Rate = 1.0
    """How often the estimates are published."""

    @model_validator(mode="after")
    def _names_are_inputs(self) -> Self:
        named = [("reference", self.reference), ("reference_clock", self.reference_clock)]
        for key, sensor in named + [("known", sensor) for sensor in self.known]:
            if sensor is not None and sensor not in self.inputs:
                raise ValueError(f"{key}: '{sensor}' is not one of the inputs. {suggest(sensor, self.inputs)}")
        return self


def _columns(name: str) -> list[int]:
    return list(range(POSITION, POSITION + 3)) if name == "position_m" else [list(UNITS).index(name)]


def _lacks(spec: Spec, flat: bool) -> list[int]:
    """The parameters of quantities that a sensor does not measure."""
    laser = isinstance(spec, RangeFinderSpec)
    measured = {
        ("azimuth", "azimuth_scale"): not laser,
        ("elevation", "elevation_scale"): measures_elevation(spec),
        ("range_m", "range_scale"): laser or (isinstance(spec, PlotSensorSpec) and spec.sigma_m is not None),
        ("up_m",): not flat,
    }
    return [column(name) for names, has in measured.items() if not has for name in names]


class Registration(BiasEstimator):
    """Finds the biases of any mix of radars, imagers and bearing sensors from the targets that they share."""

    Settings: ClassVar[type[EstimatorSettings]] = RegistrationSettings
    publishes_tracks = False

    def __init__(self, name: str, settings: RegistrationSettings, bench: Bench) -> None:
        # A stamp that no plausible clock error explains would upset the association of all the rest.
        super().__init__(name, settings, bench, lead_s=1 + 4 * settings.prior_sigma.get("clock_s", 1))
        self.sensors = list(dict.fromkeys(settings.inputs))
        specs = [self.specs[sensor] for sensor in self.sensors]
        sensors, self._sigmas = describe(specs), self._prior(specs)
        motion = MotionPrior(
            settings.process_noise_m2ps3, held_height(specs, settings.height_m), settings.max_speed_mps
        )
        self._registrar = Registrar(
            sensors, self._sigmas, motion, window_s=settings.window_s, memory_s=settings.memory_s
        )
        # An offset is best estimated at the start of the run, though it is stated for the clock's zero.
        self._epoch = self.clock.start if "clock_s" in settings.solve else 0
        self.solution = self._stated()

    def _prior(self, specs: list[Spec]) -> Array:
        settings = self.settings
        widths = np.array(list(PARAMETERS.values()))
        for name, sigma in settings.prior_sigma.items():
            widths[_columns(name)] = sigma * UNITS.get(name, 1.0)
        wanted = [index for name in settings.solve for index in _columns(name)]
        sigmas = np.zeros((len(specs), len(PARAMETERS)))
        sigmas[:, wanted] = widths[wanted]
        for row, spec in zip(sigmas, specs, strict=True):
            row[_lacks(spec, flat=not any(map(measures_elevation, specs)))] = 0.0
        for name in settings.solve:
            if not sigmas[:, _columns(name)].any():
                raise SettingError("solve", f"none of the inputs measures anything that '{name}' would change")
        for row, sensor in zip(sigmas, self.sensors, strict=True):
            row[[index for name in settings.known.get(sensor, ()) for index in _columns(name)]] = 0.0
            if sensor == settings.reference_clock:
                row[CLOCK:] = 0.0
            if sensor == settings.reference:
                row[:] = 0.0
        if not sigmas.any():
            raise SettingError("solve", "every bias is held as known, so there is nothing to find")
        return sigmas

    def prepare(self) -> None:
        compile_registration()

    def start(self) -> None:
        self.clock.every(1 / self.settings.rate_hz, self._report)

    def receive(self, seen: Sightings) -> None:
        if not self._stamps.refuses(seen.stamp):
            labels = [sighting.label for sighting in seen.sightings]
            time_s = seconds(seen.stamp - self._epoch)
            sensor, rows = self.sensors.index(seen.sensor), from_sightings(seen)
            if seen.turn_rate_variance:
                # While its mount manoeuvres, a sensor whose clock is in doubt may have pointed well elsewhere.
                clock_s, drift = self._sigmas[sensor, CLOCK:]
                rows[:, VARIANCES : VARIANCES + 2] += seen.turn_rate_variance * (clock_s**2 + (drift * time_s) ** 2)
            self._registrar.add(time_s, sensor, rows, labels, frame_of(seen))

    def close(self) -> None:
        # The last scans count too.
        if self.clock.now > self.clock.start:
            self._report(fully=True)

    def _report(self, fully: bool = False) -> None:
        self._registrar.update(seconds(self.clock.now - self._epoch), fully=fully)
        self.solution = self._stated()
        self.publish_biases(self._from_zero(self._registrar.solution.significant(self._sigmas)))

    def _from_zero(self, biases: Array) -> Array:
        """A table of biases, with each clock's offset moved to the bench clock's zero."""
        moved = biases.copy()
        moved[:, CLOCK] -= seconds(self._epoch) * biases[:, DRIFT]
        return moved

    def _stated(self) -> Solution:
        """The registrar's solution, as it is for the bench clock's zero."""
        solution, epoch_s = self._registrar.solution, seconds(self._epoch)
        estimates, deviations = self._from_zero(solution.biases), solution.deviations.copy()
        sensors, parameters = np.nonzero(solution.solved)
        for sensor in np.flatnonzero(solution.solved[:, DRIFT]):
            slopes = (sensors == sensor) * ((parameters == CLOCK) - epoch_s * (parameters == DRIFT))
            deviations[sensor, CLOCK] = math.sqrt(slopes @ solution.covariance @ slopes)
        return replace(solution, biases=estimates, deviations=deviations)

    def metrics(self) -> dict[str, float | None]:
        return super().metrics() | {"detections": self._registrar.used, "changes": len(self._registrar.changes)}

    def findings(self) -> list[str]:
        registrar = self._registrar
        if not registrar.used:
            return [
                "every bias is unobservable: the inputs shared no target, or their biases are far beyond prior_sigma"
            ]
        notes, hidden = super().findings(), self.solution.unobservable
        if hidden[:, CLOCK:].all(axis=0).any():
            notes.append("only differences between clocks can be seen; name one as reference_clock")
        if hidden[:, POSITION:CLOCK].all(axis=0).any():
            notes.append("only the sites' places relative to one another can be seen; name one as reference")
        notes += doubts(registrar.solution.far_out(self._sigmas), registrar.doubtful)
        for index, sensor in enumerate(self.sensors):
            spec = self.specs[sensor]
            if isinstance(spec, ImagerSpec) and spec.mount and self.solution.solved[index, CLOCK:].any():
                notes.append(f"{sensor}'s clock is found as if its mount never turned, and is wrong if it did")
            if times := [f"{time_s + seconds(self._epoch):.0f}" for time_s, s in registrar.changes if s == index]:
                notes.append(f"{sensor}'s biases changed, and were estimated anew, at {', '.join(times[:10])} s")
        return notes
