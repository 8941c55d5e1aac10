"""The base of every sensor, fault, estimator and controller, and what the bench lends to each."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np

from hil import settings as base
from hil.bus import Bus
from hil.clock import Clock
from hil.errors import SettingError
from hil.pacing import Inbox
from hil.specs import Spec

S = TypeVar("S", bound=Spec)


def random_stream(seed: int, name: str) -> np.random.Generator:
    """The generator that belongs to `name` under `seed`, whatever else the scenario holds."""
    key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:16], "big")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(key,)))


def normals(random: np.random.Generator) -> Iterator[float]:
    """Standard normal numbers without end, drawn in batches because one at a time is slow."""
    while True:
        yield from random.standard_normal(512).tolist()


@dataclass
class Bench:
    """What all components share. It holds no truth."""

    clock: Clock = field(default_factory=Clock)
    seed: int = 0
    armed: bool = False
    """Whether a real laser may be commanded to emit."""
    paced: bool = False
    """Whether the clock follows the wall clock. It is settled before any component is prepared."""
    specs: dict[str, Spec] = field(default_factory=dict)
    inputs: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The sensors that feed each estimator."""
    inbox: Inbox = field(default_factory=Inbox)
    bus: Bus = field(init=False)

    def __post_init__(self) -> None:
        self.bus = Bus(self.clock)

    def spec(self, name: str, kind: type[S], key: str, wanted: str) -> S:
        """The data sheet of the device that the setting `key` names, which must be `wanted`, such as "a gimbal"."""
        spec = self.specs.get(name)
        if not isinstance(spec, kind):
            raise SettingError(key, f"'{name}' is not {wanted}")
        return spec


class Component:
    """One named part of a scenario.

    The constructor checks settings and subscribes, and opens nothing, since `hil check` calls it too.
    """

    Settings: ClassVar[type[base.Settings]] = base.Settings
    needs_pacing = False
    """True for a component that talks to the outside world as time passes. It makes the whole run paced."""

    def __init__(self, name: str, settings: Any, bench: Bench) -> None:
        self.name = name
        self.settings = settings
        self.bench = bench
        self.clock = bench.clock
        self.bus = bench.bus
        self.random = random_stream(bench.seed, name)

    def prepare(self) -> None:
        """Do what is slow, before time zero: compile kernels, open ports, start programs."""

    def start(self) -> None:
        """Schedule the first events. The clock reads the scenario's `start_s`."""

    def close(self) -> None:
        """Make safe and release whatever `prepare` opened. It is called on every way out, even if `prepare` failed."""

    def metrics(self) -> dict[str, float | None]:
        """Figures named `quantity_unit`, None where there is no value.

        The names must be the same before the run as after it, because requirements are checked against them.
        """
        return {}

    def metrics_between(self, start: int, end: int) -> dict[str, float | None]:
        """Those of `metrics` that a requirement can limit to a window of bench time."""
        return {}

    def warnings(self) -> list[str]:
        """Sentences that the user should read beside the verdict."""
        return []

    def outages(self) -> list[tuple[int, int]]:
        """The spans of bench time for which this component was faulty or cut off, which the report shades."""
        return []
