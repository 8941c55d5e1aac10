"""Radars and bearing-only sensors, which both report plots."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from emulators.device import Device, DeviceSettings
from emulators.motion.targets import Target
from emulators.world import World
from hil.clock import Stage, nanoseconds, seconds
from hil.component import Bench
from hil.frames import Array, Pose, pan_tilt, wrap
from hil.messages import Plot, Plots
from hil.settings import Flag, NonNegative, Number, Pair, Positive, Probability, Rate
from hil.specs import PlotSensorSpec

_EARTH_RADIUS_M = 6_371_000.0
# Refraction bends a radar's beam as if the Earth were this much larger.
_REFRACTION = 4 / 3
# The false-alarm probability for which detection against range is modelled.
_FALSE_ALARM = 1e-6
# A rotating sensor hands over its plots this many times a turn.
_SECTORS = 16
_CLUTTER_RANGE_M = 50_000.0
_CLUTTER_SPEED_MPS = 30.0

Elevation = Annotated[Number, Field(ge=-90, le=90)]


class BearingSensorSettings(DeviceSettings):
    dimensions: Literal[2, 3] = 3
    """With 2 it measures no elevation."""
    rate_hz: Rate = 1.0
    """Scans a second."""
    phase_s: NonNegative = 0.0
    """The time from the start to the first scan."""
    rotating: Flag = False
    """Sweep clockwise from straight ahead and stamp each plot as the beam passes, rather than see all at once."""
    sigma_deg: NonNegative = 0.1
    """Azimuth noise."""
    sigma_elevation_deg: NonNegative | None = None
    """By default the same as the azimuth's."""
    detection_probability: Probability = 1.0
    reference_range_m: Positive | None = None
    """The range at which `detection_probability` holds, for a Swerling 1 target. By default it holds everywhere."""
    clutter_per_scan: Annotated[NonNegative, Field(le=10_000)] = 0.0
    """The mean number of false plots, spread evenly in angle and range over the coverage, or out to 50 km."""
    min_range_m: NonNegative = 0.0
    max_range_m: Positive | None = None
    sector_deg: Pair | None = None
    """It covers the azimuths clockwise from the first to the second. All round by default."""
    elevation_limits_deg: tuple[Elevation, Elevation] = (-90.0, 90.0)
    horizon: Flag = False
    """Hide what lies below the radio horizon of a smooth Earth at sea level."""
    labelled: Flag = False
    """Attach each target's name to its plots."""

    @model_validator(mode="after")
    def _covers_something(self) -> Self:
        if self.max_range_m is not None and self.max_range_m <= self.min_range_m:
            raise ValueError("max_range_m: must be more than min_range_m")
        if self.elevation_limits_deg[0] >= self.elevation_limits_deg[1]:
            raise ValueError("elevation_limits_deg: the lower limit comes first")
        if self.reference_range_m and not _FALSE_ALARM < self.detection_probability < 1:
            raise ValueError("reference_range_m: needs a detection_probability between 0 and 1")
        return self


class RadarSettings(BearingSensorSettings):
    sigma_m: NonNegative = 10.0
    """Range noise. The range is slant range, in two dimensions too."""
    sigma_mps: NonNegative | None = None
    """Range-rate noise. Without it, range rate is not measured."""


class PlotSensor(Device):
    """What emulated and recorded radars and bearing sensors share: the data sheet and the coverage."""

    reports = Plots

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        elevation_deg = settings.sigma_deg if settings.sigma_elevation_deg is None else settings.sigma_elevation_deg
        self.sigma_azimuth = math.radians(settings.sigma_deg)
        self.sigma_elevation = math.radians(elevation_deg) if settings.dimensions == 3 else None
        self.sigma_m: float | None = getattr(settings, "sigma_m", None)
        self.sigma_mps: float | None = getattr(settings, "sigma_mps", None)
        first, last = settings.sector_deg or (0.0, 360.0)
        self._sector = math.radians(first), math.radians((last - first) % 360 or 360)
        self.describe(
            PlotSensorSpec,
            1 / settings.rate_hz,
            sigma_azimuth=self.sigma_azimuth,
            sigma_elevation=self.sigma_elevation,
            sigma_m=self.sigma_m,
            sigma_mps=self.sigma_mps,
            rotating=settings.rotating,
            ranges_m=(settings.min_range_m, settings.max_range_m),
            sector=self._sector,
        )

    def false_plots(self, count: int, random: np.random.Generator) -> list[Plot]:
        """Plots spread evenly over the coverage."""
        settings = self.settings
        low, high = settings.elevation_limits_deg
        far = settings.max_range_m or settings.min_range_m + _CLUTTER_RANGE_M
        return [
            Plot(
                (self._sector[0] + a * self._sector[1]) % math.tau,
                None if self.sigma_elevation is None else math.radians(low + e * (high - low)),
                None if self.sigma_m is None else settings.min_range_m + r * (far - settings.min_range_m),
                None if self.sigma_mps is None else (2 * v - 1) * _CLUTTER_SPEED_MPS,
            )
            for a, e, r, v in random.random((count, 4)).tolist()
        ]


class BearingSensor(PlotSensor):
    """A passive sensor of direction, with misses and clutter."""

    Settings = BearingSensorSettings

    def __init__(self, name: str, settings: BearingSensorSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        # A stream of its own, so that adding clutter leaves the targets' noise as it was.
        (self._clutter_random,) = self.random.spawn(1)
        self._first = self.clock.now + nanoseconds(settings.phase_s)
        self._swept_to = self._first
        self._sectors_swept = 0
        self._counts = dict.fromkeys(("scans", "looks", "plots", "false_plots"), 0)

    def start(self) -> None:
        period_s, phase_s = 1 / self.settings.rate_hz, self.settings.phase_s
        if self.settings.rotating:
            period_s, phase_s = period_s / _SECTORS, phase_s + period_s / _SECTORS
        self.clock.every(period_s, self._trigger, phase_s, Stage.WORLD)

    def _trigger(self) -> None:
        self.when_known(self.clock.now, self._sweep if self.settings.rotating else self._stare)

    def metrics(self) -> dict[str, float | None]:
        scans, looks, plots, false_plots = self._counts.values()
        detected = plots / looks if looks else None
        return {"scans": scans, "plots": plots, "false_plots": false_plots, "detected_fraction": detected}

    def _stare(self, time: int, /) -> None:
        self._counts["scans"] += 1
        pose = self.pose(time)
        plots = [plot for target in self.world.targets.values() if (plot := self._look(target, time, pose))]
        clutter = self._clutter()
        self._counts["false_plots"] += len(clutter)
        plots += clutter
        # In order of azimuth, since the order of the targets would give away their identities.
        self.report(Plots(source=self.name, stamp=time, plots=tuple(sorted(plots, key=lambda plot: plot.azimuth))))

    def _sweep(self, end: int, /) -> None:
        start, self._swept_to = self._swept_to, end
        sector, width = self._sectors_swept % _SECTORS, math.tau / _SECTORS
        self._sectors_swept += 1
        found = []
        for target in self.world.targets.values():
            time = self._beam_passes(target, start, end)
            if time is not None and (plot := self._look(target, time, self.pose(time))):
                found.append((time, plot))
        for plot in self._clutter():
            if 0 <= (part := plot.azimuth / width - sector) < 1:
                found.append((start + round(part * (end - start)), plot))
                self._counts["false_plots"] += 1
        for time, plot in sorted(found, key=lambda pair: pair[0]):
            self.bus.report(Plots(source=self.name, stamp=time, plots=(plot,)), end + self.latency)
        if sector == _SECTORS - 1:
            # Like a real radar's north marker, this shows that the sensor lives though it sees nothing.
            self._counts["scans"] += 1
            self.report(Plots(source=self.name, stamp=end, plots=()))

    def _clutter(self) -> list[Plot]:
        if not self.settings.clutter_per_scan:
            return []
        return self.false_plots(self._clutter_random.poisson(self.settings.clutter_per_scan), self._clutter_random)

    def _beam_passes(self, target: Target, start: int, end: int) -> int | None:
        def lead(time: int) -> float:
            position, rotation = self.pose(time)
            offset = target.path(seconds(time - self.clock.start))[0] - position
            return wrap(
                pan_tilt(offset.dot(rotation))[0] - math.tau * seconds(time - self._first) * self.settings.rate_hz
            )

        before, after = lead(start), lead(end)
        if not (before >= 0 > after and before - after < math.pi):
            return None
        slope = (before - after) / (end - start)
        time = start + round(before / slope)
        return min(max(time + round(lead(time) / slope), start), end)

    def _look(self, target: Target, time: int, pose: Pose) -> Plot | None:
        settings = self.settings
        # Drawn whether or not it is seen, so that a miss does not shift the noise that follows.
        chance, noise = self.random.random(), self.random.standard_normal(4).tolist()
        state = target.state(time)
        if state is None:
            return None
        offset = state[0] - pose.position
        distance = math.sqrt(offset.dot(offset))
        azimuth, elevation = pan_tilt(offset.dot(pose.rotation))
        covered = (
            settings.min_range_m < distance <= (settings.max_range_m or math.inf)
            and (azimuth - self._sector[0]) % math.tau <= self._sector[1]
            and settings.elevation_limits_deg[0] <= math.degrees(elevation) <= settings.elevation_limits_deg[1]
            and (not settings.horizon or distance <= self._to_horizon(pose.position) + self._to_horizon(state[0]))
        )
        self._counts["looks"] += covered
        if not covered or chance >= self._detection_probability(distance):
            return None
        self._counts["plots"] += 1
        rate = None
        if self.sigma_mps is not None:
            rate = float(offset.dot(np.subtract(state[1], self.velocity(time)))) / distance + self.sigma_mps * noise[3]
        return Plot(
            (azimuth + self.sigma_azimuth * noise[0]) % math.tau,
            None if self.sigma_elevation is None else elevation + self.sigma_elevation * noise[1],
            None if self.sigma_m is None else abs(distance + self.sigma_m * noise[2]),
            rate,
            target.name if settings.labelled else None,
        )

    def _detection_probability(self, distance: float) -> float:
        settings = self.settings
        if settings.reference_range_m is None:
            return float(settings.detection_probability)
        signal_to_noise = math.log(_FALSE_ALARM) / math.log(settings.detection_probability) - 1
        # An echo fades with the fourth power of range, and an emission with the second.
        fading = (settings.reference_range_m / distance) ** (2 if self.sigma_m is None else 4)
        return float(_FALSE_ALARM ** (1 / (1 + signal_to_noise * fading)))

    def _to_horizon(self, position: Array | tuple[float, float, float]) -> float:
        """The world's level plane leaves the Earth as it goes, so height is measured from the Earth's centre."""
        from_centre = _EARTH_RADIUS_M + position[2] + (self.world.origin.height_m if self.world.origin else 0.0)
        height = math.hypot(position[0], position[1], from_centre) - _EARTH_RADIUS_M
        return math.sqrt(2 * _REFRACTION * _EARTH_RADIUS_M * max(height, 0.0))


class Radar(BearingSensor):
    """A bearing sensor that also measures range, and range rate if asked."""

    Settings = RadarSettings
