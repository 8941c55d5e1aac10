"""Targets: a path, and what a sensor would see of the thing that follows it."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from emulators.motion.paths import Leg, LegPath, State, Wander
from emulators.world import Emulator, World
from hil.clock import nanoseconds, seconds
from hil.component import Bench
from hil.frames import ZERO, Array
from hil.settings import Instant, NonNegative, Number, Positive, Probability, Settings, Triple


class TargetSettings(Settings):
    size_m: Positive = 2.0
    """Its length. A laser meets a sphere of this diameter."""
    slenderness: Annotated[Number, Field(ge=1, le=20)] = 2.0
    """Length over thickness. Imagers draw an ellipsoid that lies along its velocity."""
    reflectance: Probability = 0.1
    """In visible light. The ground's is 0.25, and the sky at the horizon is as bright as 0.475."""
    warmth_k: Number = 25.0
    """How much warmer than the ground it looks in infrared."""
    appears_s: Instant | None = None
    """It is not there before this time."""
    vanishes_s: Instant | None = None
    """It is not there after this time."""


class FlownTargetSettings(TargetSettings):
    position_m: Triple
    """At the start of the run."""
    velocity_mps: Triple = ZERO
    legs: list[Leg] = []
    """Flown one after another from the start; straight on after the last."""
    wander_m2ps3: NonNegative = 0.0
    """Spectral density of a random horizontal acceleration added to the legs."""


class Target(Emulator):
    """`span` is the first and last bench time at which it is there."""

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        world.targets[name] = self
        self.span = (
            -(2**62) if settings.appears_s is None else nanoseconds(settings.appears_s),
            2**63 - 1 if settings.vanishes_s is None else nanoseconds(settings.vanishes_s),
        )

    def warnings(self) -> list[str]:
        if self.span[0] < min(self.world.end, self.span[1]) and self.span[1] > self.clock.start:
            return []
        run = f"from {seconds(self.clock.start):.12g} to {seconds(self.world.end):.12g} s"
        return [f"was never there: appears_s and vanishes_s are readings of the clock, which ran {run}"]

    def state(self, time: int) -> State | None:
        """Its true position and velocity, or None while it is not there."""
        return self.path((time - self.clock.start) / 1e9) if self.span[0] <= time <= self.span[1] else None

    def states(self, times: NDArray[np.int64]) -> Array | None:
        """A row of `state` for each time, if it is there at all of them and has a quicker way than one by one."""
        return None

    def path(self, elapsed_s: float) -> State:
        """Position and velocity this long after the start of the run."""
        raise NotImplementedError


class FlownTarget(Target):
    """A target that flies legs and wanders."""

    Settings = FlownTargetSettings

    def __init__(self, name: str, settings: FlownTargetSettings, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench, world)
        self._legs = LegPath(settings.position_m, settings.velocity_mps, settings.legs)
        self._wander = Wander(settings.wander_m2ps3, self.random) if settings.wander_m2ps3 else None

    def path(self, elapsed_s: float) -> State:
        if self._wander is None:
            return self._legs.state(elapsed_s)
        (x, y, z), (u, v, w) = self._legs.state(elapsed_s)
        (dx, dy, _), (du, dv, _) = self._wander.state(elapsed_s)
        return (x + dx, y + dy, z), (u + du, v + dv, w)
