"""A two-axis gimbal: pan about its base's down axis, then tilt."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

from msgspec.structs import replace
from pydantic import Field, model_validator

from emulators.device import Device, DeviceSettings
from emulators.motion.servo import Axis
from emulators.motion.stepping import Stepper, Values
from emulators.world import World
from hil.clock import SECOND, Stage
from hil.component import Bench, normals
from hil.frames import Array, Pose, pan_tilt, turned, wrap
from hil.messages import Angles, Point
from hil.settings import Flag, NonNegative, Number, Pair, Positive, Rate
from hil.specs import GimbalSpec

_SERVO_STEP = SECOND // 200
_SERVO_STEP_S = _SERVO_STEP / SECOND
# A command's rates are followed for this long, and then the gimbal holds still.
_COMMAND_LIFE_S = 0.5

Tilt = Annotated[Number, Field(ge=-180, le=180)]


class GimbalSettings(DeviceSettings):
    start_deg: Pair = (0.0, 0.0)
    """Pan and tilt at the start."""
    max_rate_dps: Positive = 60.0
    max_accel_dps2: Positive = 200.0
    lag_s: NonNegative = 0.03
    """The servo's time constant."""
    pan_limits_deg: Pair | None = None
    """Least and greatest pan. Endless by default."""
    tilt_limits_deg: tuple[Tilt, Tilt] = (-90.0, 90.0)
    stabilised: Flag = True
    """On a platform, gyros hold the commanded direction against the platform's turning."""
    rate_hz: Rate = 100.0
    """Encoder reports a second."""
    sigma_deg: NonNegative = 0.01
    """Encoder noise."""
    resolution_deg: NonNegative = 0.001
    """The encoders' step."""

    @model_validator(mode="after")
    def _starts_within_travel(self) -> Self:
        for key, limits in (("pan_limits_deg", self.pan_limits_deg), ("tilt_limits_deg", self.tilt_limits_deg)):
            if limits and limits[0] >= limits[1]:
                raise ValueError(f"{key}: the lower limit comes first")
        for axis, limits in zip(self.axes(), (self.pan_limits_deg, self.tilt_limits_deg), strict=True):
            if limits and not limits[0] - 1e-9 <= math.degrees(axis.angle) <= limits[1] + 1e-9:
                raise ValueError(f"start_deg: outside the travel, which is {limits[0]:g} to {limits[1]:g}")
        return self

    def axes(self) -> tuple[Axis, Axis]:
        """Pan and tilt, at rest at their starting angles."""
        axes = []
        for start, travel in zip(self.start_deg, (self.pan_limits_deg, self.tilt_limits_deg), strict=True):
            limits = (math.radians(travel[0]), math.radians(travel[1])) if travel else None
            axis = Axis(0.0, math.radians(self.max_rate_dps), math.radians(self.max_accel_dps2), self.lag_s, limits)
            axis.angle = axis.nearest(math.radians(start))
            axes.append(axis)
        return axes[0], axes[1]


class Gimbal(Device):
    """What emulated, real and recorded gimbals share. A subclass supplies `angles`."""

    Settings: ClassVar[type[GimbalSettings]] = GimbalSettings
    reports = Angles

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self.pan, self.tilt = settings.axes()
        self.encoder_offsets: list[Callable[[int], tuple[float, float]]] = []
        """Faults that bias its pan and tilt encoders."""
        self.describe(
            GimbalSpec,
            1 / settings.rate_hz,
            sigma_angle=math.radians(math.sqrt(settings.sigma_deg**2 + settings.resolution_deg**2 / 12)),
            max_rate=self.pan.max_rate,
            pan_limits=self.pan.limits,
            tilt_limits=self.tilt.limits,
            stabilised=settings.stabilised and self.emulated and settings.mount is not None,
        )

    def angles(self, time: int) -> tuple[float, float]:
        """The true pan and tilt."""
        raise NotImplementedError

    def as_obeyed(self, command: Point) -> Point:
        """The servos close on the encoders, so one that reads high leaves the head short of its command."""
        for offsets in self.encoder_offsets:
            pan, tilt = offsets(self.clock.now)
            command = replace(command, pan=command.pan - pan, tilt=command.tilt - tilt)
        return command

    def pose(self, time: int) -> Pose:
        position, rotation = self.base_pose(time)
        return Pose(position, rotation.dot(turned(*self.angles(time))))


@dataclass
class Mechanism:
    """The state of repair of each axis, pan first. `play` is half the backlash."""

    vigour: list[float]
    play: list[float]


class EmulatedGimbal(Gimbal):
    """Servos stepped at 200 Hz. The encoders are on the motors, so they do not see backlash."""

    def __init__(self, name: str, settings: GimbalSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        pan, tilt = self._head = self.pan.angle, self.tilt.angle
        self._command = Point(source=name, to=name, stamp=self.clock.now, pan=pan, tilt=tilt)
        self._stabilised = settings.stabilised and settings.mount is not None
        self._held_base: Array | None = None
        self._motion = Stepper(self.clock.now, _SERVO_STEP, (pan, tilt, pan, tilt), self._step)
        self._encoder_step = math.radians(settings.resolution_deg)
        self._sigma = math.radians(settings.sigma_deg)
        self._normals = normals(self.random)
        self.bus.subscribe(name, Point, self._take_command)

    def start(self) -> None:
        self._held_base = self.base_pose(self.clock.now).rotation if self._stabilised else None
        self.clock.every(1 / self.settings.rate_hz, self._read_encoders, stage=Stage.WORLD)

    def angles(self, time: int) -> tuple[float, float]:
        pan, tilt = self._motion.at(time, 2)
        return pan, tilt

    def _take_command(self, command: Point) -> None:
        if math.isfinite(command.pan + command.tilt + command.pan_rate + command.tilt_rate):
            self._motion.advance(self.clock.now)
            self._command = self.as_obeyed(command)
            if self._stabilised:
                self._held_base = self.base_pose(self.clock.now).rotation

    def _goal(self, time: int) -> tuple[float, float, float, float]:
        """Pan, tilt and their rates, as the command has them at `time`."""
        command = self._command
        age_s = (time - command.stamp) / SECOND
        pan_rate, tilt_rate = command.pan_rate, command.tilt_rate
        if age_s < _COMMAND_LIFE_S:
            return command.pan + age_s * pan_rate, command.tilt + age_s * tilt_rate, pan_rate, tilt_rate
        return command.pan + _COMMAND_LIFE_S * pan_rate, command.tilt + _COMMAND_LIFE_S * tilt_rate, 0.0, 0.0

    def _steadied(self, held_base: Array, time: int) -> tuple[float, float]:
        """The angles that give the direction commanded, now that the base has turned from where it was."""
        pan, tilt, _, _ = self._goal(time)
        return pan_tilt(held_base.dot(turned(pan, tilt)[:, 0]).dot(self.base_pose(time).rotation))

    def _step(self, time: int) -> Values:
        if self._held_base is None:
            pan, tilt, pan_rate, tilt_rate = self._goal(time)
        else:
            pan, tilt = self._steadied(self._held_base, time)
            earlier_pan, earlier_tilt = self._steadied(self._held_base, time - _SERVO_STEP)
            pan_rate, tilt_rate = wrap(pan - earlier_pan) / _SERVO_STEP_S, (tilt - earlier_tilt) / _SERVO_STEP_S
        repair = self.disturbed(time, Mechanism([1.0, 1.0], [0.0, 0.0])) if self.disturbances else _SOUND
        pan = self.pan.step(_SERVO_STEP_S, self.pan.nearest(pan), pan_rate, repair.vigour[0])
        tilt = self.tilt.step(_SERVO_STEP_S, tilt, tilt_rate, repair.vigour[1])
        if repair is _SOUND:
            return pan, tilt, pan, tilt
        (head_pan, head_tilt), (pan_play, tilt_play) = self._head, repair.play
        self._head = (
            min(max(head_pan, pan - pan_play), pan + pan_play),
            min(max(head_tilt, tilt - tilt_play), tilt + tilt_play),
        )
        return pan, tilt, *self._head

    def _read_encoders(self) -> None:
        now, step = self.clock.now, self._encoder_step
        pan, tilt, _, _ = self._motion.at(now)
        pan, tilt = pan + self._sigma * next(self._normals), tilt + self._sigma * next(self._normals)
        if step:
            pan, tilt = round(pan / step) * step, round(tilt / step) * step
        self.report(Angles(source=self.name, stamp=now, pan=pan if self.pan.limits else wrap(pan), tilt=tilt))


_SOUND = Mechanism([1.0, 1.0], [0.0, 0.0])
