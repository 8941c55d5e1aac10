"""The JSON lines that pass between the bench and an external tracker. There is no I/O here."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from hil.clock import nanoseconds, seconds
from hil.frames import Vector
from hil.messages import Cue, Sightings, Track

PROTOCOL = 1
LONGEST_LINE = 1_000_000

# Far beyond any real value, and small enough that squaring cannot overflow.
_Number = Annotated[float, Meta(ge=-1e15, le=1e15)]
_Vector = tuple[_Number, _Number, _Number]


class NonsenseError(Exception):
    """A line that is not a reply."""


class _Track(Struct):
    position_m: _Vector
    velocity_mps: _Vector
    covariance: list[_Number]
    id: Annotated[int, Meta(ge=0, lt=2**31)] = 1


class _Cue(Struct):
    origin_m: _Vector
    direction: _Vector
    rate: _Vector = (0.0, 0.0, 0.0)


class _Reply(Struct):
    type: Literal["ready", "ack", "tracks"]
    n: int | None = None
    time_s: Annotated[float, Meta(ge=-8e9, le=8e9)] | None = None
    tracks: list[_Track] = []
    cue: _Cue | None = None


class Reply(Struct):
    """`number` is that of the message answered, and None for "ready". `stamp` is None if there is no estimate."""

    number: int | None
    stamp: int | None = None
    tracks: tuple[Track, ...] = ()
    cue: Cue | None = None


def _line(kind: str, **fields: object) -> bytes:
    return msgspec.json.encode({"type": kind, **fields}) + b"\n"


def hello_line(start: int, sensors: dict[str, str]) -> bytes:
    return _line("hello", protocol=PROTOCOL, time_s=seconds(start), sensors=sensors)


def end_line() -> bytes:
    return _line("end")


def sightings_line(number: int, seen: Sightings) -> bytes:
    return _line(
        "sightings",
        n=number,
        sensor=seen.sensor,
        time_s=seconds(seen.stamp),
        origin_m=seen.origin_m,
        sightings=seen.sightings,
    )


def parse_reply(line: bytes) -> Reply:
    """Raises NonsenseError, which says what is wrong and quotes the line."""
    try:
        reply = msgspec.json.decode(line, type=_Reply)
        if reply.type == "ready":
            return Reply(None)
        if reply.n is None:
            raise ValueError("`n` is missing")
        if reply.type == "ack":
            return Reply(reply.n)
        if reply.time_s is None:
            raise ValueError("`time_s` is missing")
        cue = Cue(reply.cue.origin_m, _unit(reply.cue.direction), reply.cue.rate) if reply.cue else None
        return Reply(reply.n, nanoseconds(reply.time_s), tuple(map(_track, reply.tracks)), cue)
    except (ValueError, msgspec.MsgspecError, RecursionError) as error:
        raise NonsenseError(f"{error}, in the line {line[:120].decode(errors='replace')!r}") from error


def _unit(direction: Vector) -> Vector:
    if not 0.5 < sum(part * part for part in direction) < 2:
        raise ValueError("a cue's `direction` must be a unit vector")
    return direction


def _track(track: _Track) -> Track:
    covariance = track.covariance
    if len(covariance) == 9:
        covariance = [covariance[3 * i + j] if i < 3 and j < 3 else 0.0 for i in range(6) for j in range(6)]
    if len(covariance) != 36 or min(covariance[::7]) < 0:
        raise ValueError("`covariance` must be 9 or 36 numbers, with no negative variance")
    return Track(track.id, track.position_m, track.velocity_mps, tuple(covariance))


class LineSplitter:
    """Bytes in, whole lines out, in bounded memory: an endless line comes out in pieces, which are nonsense."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        *lines, self._rest = (self._rest + data).split(b"\n")
        if len(self._rest) > LONGEST_LINE:
            lines, self._rest = [*lines, self._rest], b""
        return [line for line in lines if line.strip()]
