"""The truth: what emulators share and estimators never get."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from hil.component import Bench, Component
from hil.messages import Centroids
from hil.settings import Geodetic, Positive, Settings

if TYPE_CHECKING:
    from emulators.device import Device
    from emulators.motion.targets import Target

Frame = NDArray[np.uint8]


class Environment(Settings):
    light: Literal["day", "dusk", "night"] = "day"
    """At night a visible imager sees only its own noise."""
    visibility_m: Positive = 23_000.0
    """The range at which visible contrast falls to 2%."""
    texture_m: Positive = 2.0
    """The size of the patches that mottle the ground."""


@dataclass
class World:
    """`end` is the bench time at which the run will stop."""

    end: int
    environment: Environment = field(default_factory=Environment)
    origin: Geodetic | None = None
    targets: dict[str, "Target"] = field(default_factory=dict)
    devices: dict[str, "Device"] = field(default_factory=dict)
    frame_watchers: list[Callable[[Frame, Centroids], object]] = field(default_factory=list)
    """Called with each frame drawn or read, and its detections. The array is reused, so copy what you keep."""


class Emulator(Component):
    """A component on the side of the truth."""

    def __init__(self, name: str, settings: Any, bench: Bench, world: World) -> None:
        super().__init__(name, settings, bench)
        self.world = world
