"""Compares each output of a replay with the recording, and keeps the first difference."""

import json
from collections import defaultdict, deque
from collections.abc import Callable
from functools import cache
from typing import Any

import msgspec

from hil.clock import seconds
from hil.messages import Message
from hil.timeline.reader import Entry, Timeline
from hil.timeline.writer import encode
from scenarios.running.result import Verification

_ABSENT = object()


class Verifier:
    """Outputs must agree to the last bit and the nanosecond, and in their order within each topic.

    `compared(source, subject)` picks the topics. Outputs that arrive from `start` up to `end` are compared.
    """

    name = "verifying"

    def __init__(self, timeline: Timeline, compared: Callable[[str, str], bool], start: int, end: int) -> None:
        self._compared = cache(compared)
        self._start, self._end = start, end
        self._recorded = timeline.entries(lambda topic: compared(topic.source, topic.subject), start, end)
        self._next = next(self._recorded, None)
        self._now: int | None = None
        self._due: dict[tuple[str, str], deque[Entry]] = defaultdict(deque)
        """The recorded outputs of the present instant that the replay has yet to match."""
        self._identical = 0
        self._difference: str | None = None

    def take(self, message: Message) -> None:
        key = message.source, message.SUBJECT
        if self._difference or not self._start <= message.arrival < self._end or not self._compared(*key):
            return
        if message.arrival != self._now:
            self._advance(message.arrival)
        if self._difference:
            return
        if not self._due[key]:
            self._difference = (
                f"at {_when(message.arrival)} the replay has a message on /{'/'.join(key)} that the recording lacks"
            )
            return
        entry, data = self._due[key].popleft(), encode(message)
        if data != entry.data and (change := _change(entry.data, data, type(message))):
            self._difference = f"{_named(entry)}: {change}"
        else:
            self._identical += 1

    def conclude(self, reached: int) -> Verification:
        """`reached` is the time before which the replay has given all its outputs."""
        if not self._difference and (self._now is None or self._now < reached):
            self._advance(reached)
        return Verification(self._identical, self._difference)

    def _advance(self, now: int) -> None:
        self._now = now
        missing = [due[0] for due in self._due.values() if due]
        if self._next and self._next.arrival < now:
            missing.append(self._next)
        if missing:
            self._difference = f"{_named(min(missing, key=lambda entry: entry.number))}: the replay has no such message"
        while self._next and self._next.arrival == now:
            self._due[self._next.topic[:2]].append(self._next)
            self._next = next(self._recorded, None)


def _when(time: int) -> str:
    return f"{seconds(time):.6f} s"


def _named(entry: Entry) -> str:
    return f"message {entry.number:,}, on {entry.topic} at {_when(entry.arrival)}"


def _change(recorded: bytes, replayed: bytes, kind: type[Message]) -> str | None:
    """The first field that differs. None if the texts say the same, as when only one spells out a default."""
    try:
        before, after = (_spelt_out(msgspec.json.decode(data, type=kind)) for data in (recorded, replayed))
    except (ValueError, TypeError):
        try:
            before, after = json.loads(recorded), json.loads(replayed)
        except (ValueError, RecursionError):
            return "the recorded message makes no sense"
    return _first_change(before, after, "")


def _spelt_out(value: Any) -> Any:
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.asdict(value)
    if isinstance(value, dict):
        return {key: _spelt_out(item) for key, item in value.items()}
    return [_spelt_out(item) for item in value] if isinstance(value, tuple | list) else value


def _first_change(before: Any, after: Any, path: str) -> str | None:
    if isinstance(before, dict) and isinstance(after, dict):
        pairs = [(f"{path}.{key}", before.get(key, _ABSENT), after.get(key, _ABSENT)) for key in before | after]
    elif isinstance(before, list) and isinstance(after, list):
        if len(before) != len(after):
            return f"{path[1:]} had {len(before)} items and now has {len(after)}"
        pairs = [(f"{path}[{index}]", *pair) for index, pair in enumerate(zip(before, after, strict=True))]
    else:
        return None if before == after else f"{path[1:]} was {_shown(before)} and is now {_shown(after)}"
    return next(filter(None, (_first_change(old, new, place) for place, old, new in pairs)), None)


def _shown(value: Any) -> str:
    return "absent" if value is _ABSENT or value is None else repr(value)[:80]
