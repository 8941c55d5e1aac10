"""Opens a timeline, whole, cut or damaged. Nothing that it names is imported, started or opened."""

import json
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from hil import messages as m
from hil.clock import seconds
from hil.errors import InputError
from hil.messages import Message
from hil.timeline.about import AMENDMENT, CLOSING, FORMAT, OPENING, Amendment, Closing, Image, Opening, S, from_metadata
from hil.timeline.container import MAGIC
from hil.timeline.scanning import Damage, Scanner, Survey, messages_in, read_record, unpacked

TIMELINE = "timeline.mcap"

_REPORTS = (m.Centroids, m.Range, m.Plots, m.Angles, m.Navigation)
_ANSWERS = (m.Sightings, m.Tracks, m.Health, m.Biases, m.Point, m.Fire, m.Steer)
_KINDS: dict[str, type[Message]] = {
    kind.SUBJECT: kind for kind in (*_REPORTS, *_ANSWERS, m.Truth, m.SerialBytes, Image)
}
_MOST_PLACES = 5
# Enough to hold the name of the library that wrote the file.
_HEAD_BYTES = 64


class Topic(NamedTuple):
    """One source's messages of one subject. `kind` is None for a message type of a component's own."""

    source: str
    subject: str
    kind: type[Message] | None

    def __str__(self) -> str:
        return f"/{self.source}/{self.subject}"


class Entry(NamedTuple):
    """One message, still as JSON. `number` counts the timeline's messages from 1."""

    topic: Topic
    number: int
    arrival: int
    data: bytes


@cache
def _decoder(kind: type[Message]) -> Callable[[bytes], Message]:
    return msgspec.json.Decoder(kind).decode


class Timeline:
    """A timeline file, or the one in a run's folder. Opening it checks every checksum.

    Damage that has cost messages raises InputError, unless `skip_damaged`. `warnings` say what else is amiss.
    """

    def __init__(self, path: str | Path, skip_damaged: bool = False) -> None:
        self.path = Path(path)
        self._survey = survey = self._scan()
        self.opening = self._read_opening()
        self.closing = self._read(CLOSING, Closing) if CLOSING in survey.metadata else None
        """None if the file was never finished."""
        latest = self.closing or (self._read(AMENDMENT, Amendment) if AMENDMENT in survey.metadata else None)
        self.faults: dict[str, Any] = (latest and latest.faults) or self.opening.scenario.get("faults", {})
        """The scenario's fault tables, with what was added and cleared during the run."""
        self._topics = {channel: _topic(name) for channel, name in survey.topics.items()}
        self.topics = list(self._topics.values())
        self.start = self.opening.start
        self.last = survey.pieces[-1].last if survey.pieces else self.start
        """When the last message arrived."""
        self.finished = self.closing is not None and self.closing.stopped is None
        """Whether the run reached its end. If not, its last instant may be incomplete."""
        self.end = self.closing.end if self.closing and self.finished else self.last + 1
        self.losses = [damage for damage in survey.damage if damage.lost != 0]
        self.warnings = [f"{self.path}: {_described(damage)}" for damage in survey.damage[:_MOST_PLACES]]
        if len(survey.damage) > _MOST_PLACES:
            self.warnings.append(f"{self.path}: damaged in {len(survey.damage) - _MOST_PLACES} more places")
        if self.losses and not skip_damaged:
            raise InputError("\n".join([*self.warnings, "Add --skip-damaged to use the rest."]))
        if self.closing is None and not self.losses:
            self.warnings.append(
                f"{self.path}: cut short at byte {survey.cut_at or survey.size:,}, as by a kill, a power cut or a full "
                f"disk. It holds {survey.messages:,} messages, up to {seconds(self.last):.3f} s of a run that was to "
                f"end at {seconds(self.opening.end):.12g} s."
            )
        elif survey.cut_at is not None:
            self.warnings.append(f"{self.path}: cut short at byte {survey.cut_at:,}, in its index. No message is lost.")

    def entries(
        self, wanted: Callable[[Topic], object] = lambda _: True, start: int = 0, end: int = 2**64
    ) -> Iterator[Entry]:
        """The messages of the `wanted` topics that arrived from `start` up to but not including `end`, in order."""
        topics = {channel: topic for channel, topic in self._topics.items() if wanted(topic)}
        pieces = (piece for piece in self._survey.pieces if topics and piece.last >= start and piece.first < end)
        try:
            with self.path.open("rb") as file:
                for piece in pieces:
                    data = unpacked(read_record(file, piece.offset)[1])
                    yield from [
                        Entry(topics[channel], number, arrival, data[first:last])
                        for channel, number, arrival, first, last in messages_in(data)
                        if channel in topics and start <= arrival < end
                    ]
        except (OSError, ValueError) as error:
            raise InputError(f"{self.path}: changed or vanished while it was being read") from error

    def decode(self, entry: Entry) -> Message:
        """An entry of a known kind as a message."""
        kind = entry.topic.kind
        assert kind is not None
        try:
            try:
                return _decoder(kind)(entry.data)
            except msgspec.ValidationError:
                # JSON has no NaN, so one was written as null.
                return msgspec.convert(json.loads(entry.data.replace(b"null", b"NaN")), kind)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{self.path}: message {entry.number:,}, on {entry.topic}: {error}") from error

    def messages(self, *kinds: type[Message]) -> Iterator[Message]:
        """The messages of these kinds, or of every known kind, in the order in which they arrived."""
        return map(self.decode, self.entries(lambda topic: topic.kind in kinds if kinds else topic.kind))

    def _scan(self) -> Survey:
        try:
            if self.path.is_dir():
                self.path /= TIMELINE
            with self.path.open("rb") as file:
                self._head = head = file.read(_HEAD_BYTES)
                if not head.startswith(MAGIC):
                    what = "is empty, or was cut at its start" if MAGIC.startswith(head) else "is not an MCAP file"
                    raise InputError(f"{self.path}: {what}. A timeline is the {TIMELINE} that `hil run` writes.")
                return Scanner(file).survey()
        except (OSError, ValueError) as error:
            raise InputError(f"{self.path}: cannot be read: {getattr(error, 'strerror', None) or error}") from error

    def _read_opening(self) -> Opening:
        survey = self._survey
        values = survey.metadata.get(OPENING) or survey.metadata.get(f"unchecked {OPENING}", {})
        version = values.get("format", "")
        if version.isdecimal() and len(version) < 9 and int(version) > FORMAT:
            raise InputError(f"{self.path}: is in timeline format {version}, which needs a newer hil-bench")
        if OPENING in survey.metadata:
            return self._read(OPENING, Opening)
        if survey.cut_at is not None and not survey.pieces:
            raise InputError(f"{self.path}: cut short or damaged at byte {survey.cut_at:,}, before its first message")
        if values or OPENING.encode() in self._head:
            end = survey.pieces[0].offset if survey.pieces else survey.size
            raise InputError(f"{self.path}: its scenario is damaged, between bytes 0 and {end:,}")
        raise InputError(f"{self.path}: is an MCAP file, but has no '{OPENING}' record, so it is not a timeline")

    def _read(self, name: str, kind: type[S]) -> S:
        try:
            return from_metadata(self._survey.metadata[name], kind)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{self.path}: its '{name}' record makes no sense: {error}") from error


def _topic(name: str) -> Topic:
    source, _, subject = name.removeprefix("/").rpartition("/")
    return Topic(source, subject, _KINDS.get(subject))


def _described(damage: Damage) -> str:
    place = f"damaged between bytes {damage.start:,} and {damage.end:,}"
    if damage.lost == 0:
        return f"{place}, in its index or its headings. No message is lost."
    after = "the start" if damage.after is None else f"{seconds(damage.after):.3f} s"
    before = "the end" if damage.before is None else f"{seconds(damage.before):.3f} s"
    which = "Any" if damage.lost is None else f"The {damage.lost:,}"
    return f"{place}. {which} messages from {after} to {before} are lost."
