"""What a timeline holds besides the bus's messages: its opening and closing records, and frames."""

import dataclasses
import json
import zlib
from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from hil import specs
from hil.frames import Pose, Vector
from hil.messages import Centroid, Centroids, Message
from hil.specs import Spec

FORMAT = 1
OPENING = "hil-bench"
AMENDMENT = "hil-bench-faults"
CLOSING = "hil-bench-end"

# Fixed by the format, whatever the classes come to be called.
_SPECS: dict[str, type[Spec]] = {
    "imager": specs.ImagerSpec,
    "range_finder": specs.RangeFinderSpec,
    "plot_sensor": specs.PlotSensorSpec,
    "link": specs.LinkSpec,
    "gimbal": specs.GimbalSpec,
    "platform": specs.PlatformSpec,
    "other": Spec,
}

S = TypeVar("S", bound=Struct)


class Image(Message, kw_only=True):
    """One frame as a JPEG, with what the detector found in it. It is no part of the digest."""

    SUBJECT = "image"
    jpeg: bytes
    centroids: tuple[Centroid, ...]

    @property
    def found(self) -> Centroids:
        return Centroids(source=self.source, stamp=self.stamp, centroids=self.centroids)


class Sheet(Struct):
    """A device's data sheet, as the estimators were given it."""

    kind: str
    position_m: Vector
    rotation: tuple[Vector, Vector, Vector]
    figures: dict[str, Any]

    @classmethod
    def of(cls, spec: Spec) -> "Sheet":
        kind = next(kind for kind, known in _SPECS.items() if isinstance(spec, known))
        figures = {field.name: getattr(spec, field.name) for field in dataclasses.fields(_SPECS[kind])}
        position, rotation = figures.pop("placement")
        return cls(kind, position.tolist(), rotation.tolist(), figures)

    def spec(self) -> Spec:
        """Raises ValueError or TypeError if the figures are not those of its kind."""
        known = _SPECS.get(self.kind, Spec)
        fields = (field for field in dataclasses.fields(known) if field.name in self.figures)
        figures = {field.name: msgspec.convert(self.figures[field.name], field.type) for field in fields}
        return known(placement=Pose(np.array(self.position_m), np.array(self.rotation)), **figures)


class Traits(Struct):
    """What scoring must know of an estimator that is not run again. The names are those of its attributes."""

    publishes_tracks: bool = True
    publishes_biases: bool = False
    many_targets: bool = False
    dimensions: int = 3
    mode_names: tuple[str, ...] = ()


class Opening(Struct, kw_only=True):
    """All that a replay needs to know before the first message.

    `spans` are when each target is there. `code_folders` are where the user's own classes were looked for.
    """

    format: int = FORMAT
    name: str
    seed: int
    scenario: dict[str, Any]
    versions: dict[str, str]
    start: int
    end: int
    armed: bool = False
    sheets: dict[str, Sheet] = {}
    spans: dict[str, tuple[int, int]] = {}
    estimators: dict[str, Traits] = {}
    code_folders: dict[str, str] = {}


class Amendment(Struct):
    """The fault tables after one was added or cleared during the run, in case the run is killed before its end."""

    faults: dict[str, dict[str, Any]]


class Closing(Struct, kw_only=True):
    """How the run ended. `faults` are the fault tables at the end, with any that were added on the way.

    `metrics` and `outages` are each component's own, most of which a replay could not work out.
    """

    end: int
    messages: int = 0
    digest: str = ""
    stopped: str | None = None
    faults: dict[str, dict[str, Any]] = {}
    metrics: dict[str, dict[str, int | float | None]] = {}
    outages: dict[str, list[tuple[int, int]]] = {}


def _checksum(values: Mapping[str, str]) -> str:
    return str(zlib.crc32("".join(key + values[key] for key in sorted(values) if key != "crc32").encode()))


def _plain(value: Any) -> Any:
    if isinstance(value, Struct):
        return msgspec.structs.asdict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def to_metadata(record: Struct) -> dict[str, str]:
    """Each field as JSON, and a checksum, since MCAP has none for metadata in a file that was cut."""
    values = {key: json.dumps(value, default=_plain) for key, value in msgspec.structs.asdict(record).items()}
    return values | {"crc32": _checksum(values)}


def is_intact(values: Mapping[str, str]) -> bool:
    return values.get("crc32") == _checksum(values)


def from_metadata(values: Mapping[str, str], kind: type[S]) -> S:
    """Raises ValueError if the fields are not those of `kind`. Unknown ones are ignored."""
    return msgspec.convert({key: json.loads(value) for key, value in values.items()}, kind)
