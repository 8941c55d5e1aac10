"""A fixed-wing aircraft that carries sensors, and its navigation system."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from emulators.device import Device, Latency
from emulators.motion.drift import GaussMarkov
from emulators.motion.stepping import Stepper, Values
from emulators.world import World
from hil.clock import SECOND, Stage, seconds
from hil.component import Bench
from hil.frames import GRAVITY_MPS2, Pose, attitude, vector, wrap
from hil.messages import Navigation, Steer
from hil.settings import Flag, NonNegative, Number, Pair, Positive, Rate, Settings, Triple
from hil.specs import PlatformSpec

_STEP = SECOND // 100
_STEP_S = _STEP / SECOND
# The autopilot turns at this rate for each radian that it is off course.
_COURSE_GAIN_PER_S = 1.5


class NavigationSettings(Settings):
    rate_hz: Rate = 50.0
    """Navigation reports a second."""
    latency_s: Latency = 0.0
    """From a navigation fix to the arrival of its report."""
    sigma_m: NonNegative = 0.0
    """White error of the position, on each axis."""
    sigma_deg: NonNegative = 0.0
    """White error of yaw, pitch and roll."""
    sigma_mps: NonNegative = 0.0
    """White error of the reported velocity."""


class Orbit(Settings):
    centre_m: Pair
    """East and north."""
    radius_m: Positive
    clockwise: Flag = True


class AircraftSettings(NavigationSettings):
    position_m: Triple
    """At the start. It keeps this height."""
    heading_deg: Number = 0.0
    speed_mps: Positive = 20.0
    """Airspeed."""
    max_turn_dps: Positive = 20.0
    max_roll_dps: Positive = 90.0
    """How quickly it banks into a turn."""
    wind_mps: Pair = (0.0, 0.0)
    """The air's velocity, east and north."""
    orbit: Orbit | None = None
    """Circle this, until a controller steers."""
    waypoints_m: list[Pair] = []
    """Fly to each east and north in turn, and round again, until a controller steers."""
    drift_m: NonNegative = 0.0
    """Deviation of the position's slowly drifting error, on each axis."""
    drift_deg: NonNegative = 0.0
    """Deviation of the attitude's slowly drifting error."""
    correlation_s: Annotated[Positive, Field(ge=0.01)] = 60.0
    """The drifting errors' correlation time."""

    @model_validator(mode="after")
    def _can_be_flown(self) -> Self:
        if self.orbit and self.waypoints_m:
            raise ValueError("set either orbit or waypoints_m")
        wind_mps = math.hypot(*self.wind_mps)
        if wind_mps >= self.speed_mps:
            raise ValueError("wind_mps: the wind must be slower than speed_mps")
        tightest_m = (self.speed_mps + wind_mps) ** 2 / (self.speed_mps * math.radians(self.max_turn_dps))
        if self.orbit and self.orbit.radius_m < tightest_m:
            raise ValueError(f"orbit: at this speed, wind and max_turn_dps the tightest radius is {tightest_m:.1f} m")
        return self


class Platform(Device):
    """What emulated and recorded platforms share. A subclass supplies `pose` and `velocity`."""

    reports = Navigation


class Aircraft(Platform):
    """Level, coordinated flight: it turns by banking, and crabs in a wind."""

    Settings = AircraftSettings

    def __init__(self, name: str, settings: AircraftSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self._max_turn = math.radians(settings.max_turn_dps)
        self._state: Values = (*settings.position_m[:2], math.radians(settings.heading_deg), 0.0)
        self._motion = Stepper(self.clock.now, _STEP, self._state, self._step)
        self._commanded: float | None = None
        self._waypoint = 0
        self._drifts = [GaussMarkov(settings.correlation_s, random) for random in self.random.spawn(6)]
        self.describe(
            PlatformSpec,
            1 / settings.rate_hz,
            sigma_m=math.hypot(settings.sigma_m, settings.drift_m),
            sigma_angle=math.radians(math.hypot(settings.sigma_deg, settings.drift_deg)),
            sigma_mps=settings.sigma_mps,
            speed_mps=settings.speed_mps,
            max_turn_rate=self._max_turn,
        )
        self.bus.subscribe(name, Steer, self._take_command)

    def start(self) -> None:
        self.clock.every(1 / self.settings.rate_hz, self._navigate, stage=Stage.WORLD)

    def pose(self, time: int) -> Pose:
        east, north, heading, bank = self._motion.at(time)
        return Pose(np.array((east, north, self.settings.position_m[2])), attitude(heading, 0.0, bank))

    def velocity(self, time: int) -> tuple[float, float, float]:
        return *self._ground_velocity(self._motion.at(time)[2]), 0.0

    def _take_command(self, command: Steer) -> None:
        if math.isfinite(command.turn_rate):
            self._motion.advance(self.clock.now)
            self._commanded = command.turn_rate

    def _ground_velocity(self, heading: float) -> tuple[float, float]:
        speed, wind = self.settings.speed_mps, self.settings.wind_mps
        return speed * math.sin(heading) + wind[0], speed * math.cos(heading) + wind[1]

    def _wanted_turn(self, east: float, north: float, heading: float) -> float:
        settings = self.settings
        if self._commanded is not None:
            return self._commanded
        east_mps, north_mps = self._ground_velocity(heading)
        course, speed = math.atan2(east_mps, north_mps), math.hypot(east_mps, north_mps)
        if orbit := settings.orbit:
            east, north = east - orbit.centre_m[0], north - orbit.centre_m[1]
            side, distance = 1.0 if orbit.clockwise else -1.0, math.hypot(east, north)
            wanted = math.atan2(east, north) + side * (
                math.pi / 2 + math.atan((distance - orbit.radius_m) / (3 * speed))
            )
            # In a wind, the heading must turn faster downwind than the course does.
            steady = (
                side * speed / max(distance, orbit.radius_m) * speed / (settings.speed_mps * math.cos(course - heading))
            )
            return steady + _COURSE_GAIN_PER_S * wrap(wanted - course)
        if not settings.waypoints_m:
            return 0.0
        goal = settings.waypoints_m[self._waypoint % len(settings.waypoints_m)]
        distance = math.dist(goal, (east, north))
        off_course = wrap(math.atan2(goal[0] - east, goal[1] - north) - course)
        # A waypoint that falls abeam inside the tightest circle cannot be reached, and counts as passed.
        if distance < 2 * speed / self._max_turn and abs(off_course) > math.pi / 2:
            self._waypoint += 1
        return _COURSE_GAIN_PER_S * off_course

    def _step(self, _: int) -> Values:
        east, north, heading, bank = self._state
        speed, roll = self.settings.speed_mps, math.radians(self.settings.max_roll_dps) * _STEP_S
        turn = min(max(self._wanted_turn(east, north, heading), -self._max_turn), self._max_turn)
        bank = min(max(math.atan(speed * turn / GRAVITY_MPS2), bank - roll), bank + roll)
        swing = GRAVITY_MPS2 * math.tan(bank) / speed * _STEP_S
        east_mps, north_mps = self._ground_velocity(heading + swing / 2)
        self._state = east + east_mps * _STEP_S, north + north_mps * _STEP_S, heading + swing, bank
        return self._state

    def _navigate(self) -> None:
        now, settings = self.clock.now, self.settings
        east, north, heading, bank = self._motion.at(now)
        white = self.random.standard_normal((3, 3))
        drift = np.array([drift.at(seconds(now - self.clock.start)) for drift in self._drifts])
        position = (east, north, settings.position_m[2]) + settings.sigma_m * white[0] + settings.drift_m * drift[:3]
        yaw, pitch, roll = vector(np.radians(settings.sigma_deg * white[1] + settings.drift_deg * drift[3:]))
        self.report(
            Navigation(
                source=self.name,
                stamp=now,
                position_m=vector(position),
                velocity_mps=vector(self.velocity(now) + settings.sigma_mps * white[2]),
                attitude=((heading + yaw) % math.tau, pitch, bank + roll),
            )
        )
