"""Puts a timeline's inputs on the bus, each at the instant and in the order in which it arrived."""

from collections.abc import Collection, Sequence

from emulators.faults.base import Fault
from hil.clock import Stage
from hil.messages import Message, SerialBytes, Sightings, Truth
from hil.timeline.about import Image
from hil.timeline.reader import Entry, Timeline, Topic
from scenarios.assembly import Assembly
from scenarios.replaying.lines import Line
from scenarios.replaying.video import pixels
from scenarios.running.outputs import Outputs

_FRAMES_SHOWN = 40


class Player:
    """Plays the messages of the `played` components. Reports pass through any faults that the replay adds."""

    name = "the timeline"

    def __init__(self, timeline: Timeline, assembly: Assembly, played: Collection[str], lines: Sequence[Line]) -> None:
        self._timeline = timeline
        self._assembly = assembly
        self._bus, self._clock = assembly.bench.bus, assembly.bench.clock
        self._played = played
        self._lines = {line.source: line for line in lines}
        self._decoded = {name: line for line in lines for name in line.decoded}
        self._frame_due: dict[str, int] = {}
        added = any(fault.name not in played for fault in assembly.of_type(Fault))
        self._faultless_count = None if added else len(assembly.components)

    def start(self, outputs: Outputs) -> None:
        self._outputs = outputs
        timeline, start = self._timeline, self._clock.start
        # A decoder that joined in the middle would not know what the replies were to.
        for entry in timeline.entries(
            lambda topic: topic.kind is SerialBytes and topic.source in self._lines, 0, start
        ):
            if isinstance(traffic := timeline.decode(entry), SerialBytes):
                self._lines[traffic.source].hear(traffic, None)
        self._entries = timeline.entries(self._is_input, start, self._assembly.end + 1)
        self._next: Entry | None = next(self._entries, None)
        self._clock.at(start, self._play_instant, stage=Stage.DELIVERY)

    def finish(self) -> None:
        """Pass on the truth at the end, which the clock does not reach."""
        while self._next and self._next.arrival <= self._clock.now:
            if self._next.topic.kind is Truth:
                self._outputs.record(self._timeline.decode(self._next))
            self._next = next(self._entries, None)

    def _is_input(self, topic: Topic) -> bool:
        if topic.kind is Image and not self._assembly.world.frame_watchers:
            return False
        return topic.kind not in (None, Sightings) and (topic.source in self._played or topic.source in self._lines)

    def _play_instant(self) -> None:
        entry, now, decode = self._next, self._clock.now, self._timeline.decode
        while entry and entry.arrival <= now:
            if entry.topic.kind is Image:
                self._show(entry)
            else:
                self._play(decode(entry), now)
            entry = next(self._entries, None)
        self._next = entry
        if entry:
            self._clock.at(entry.arrival, self._play_instant, stage=Stage.DELIVERY)

    def _play(self, message: Message, now: int) -> None:
        if type(message) is Truth:
            message.arrival = now
            self._outputs.record(message)
        elif type(message) is SerialBytes and message.source in self._lines:
            self._lines[message.source].hear(message, self._bus)
        elif report := (line.report(message) if (line := self._decoded.get(message.source)) else message):
            # Until a fault is added, before the run or during it, a report need not be scheduled a second time.
            if len(self._assembly.components) == self._faultless_count:
                self._bus.publish(report)
            else:
                self._bus.report(report, now)

    def _show(self, entry: Entry) -> None:
        """Every frame when paced. Otherwise only the report is watching, and a few will do."""
        if self._assembly.bench.paced or entry.arrival >= self._frame_due.get(entry.topic.source, 0):
            self._frame_due[entry.topic.source] = (
                entry.arrival + (self._assembly.end - self._clock.start) // _FRAMES_SHOWN
            )
            image = self._timeline.decode(entry)
            assert isinstance(image, Image)
            frame = pixels(image, self._timeline)
            for watch in self._assembly.world.frame_watchers:
                watch(frame, image.found)
