"""The `external` estimator."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from estimators.base import Estimator, EstimatorSettings
from estimators.external import lines
from estimators.external.program import Program
from hil.clock import nanoseconds, seconds
from hil.component import Bench
from hil.errors import RunError
from hil.messages import SerialBytes, Sightings
from hil.pacing import Inbox
from hil.serial.link import Baud, Link
from hil.settings import ExistingFile, Flag, Positive
from hil.specs import ImagerSpec, PlotSensorSpec, Spec
from hil.tally import ALWAYS, Tally, mean

# A board may still be booting when its port opens, so it is greeted again this often.
_GREETING_S = 1.0

Timeout = Annotated[Positive, Field(le=3600)]


class ExternalSettings(EstimatorSettings):
    command: Annotated[list[str], Field(min_length=1)] | None = None
    """The program and its arguments. "python" means the bench's own interpreter."""
    folder: ExistingFile = Path()
    """The program's working folder. By default that of the scenario file that gives `command`."""
    port: str | None = None
    """A board's serial port or pyserial URL, in place of `command`."""
    baud: Baud = 921_600
    timing: Literal["lockstep", "paced"] = "lockstep"
    """In lock-step the clock waits for each reply, so runs repeat. Paced, the tracker's real delay counts."""
    timeout_s: Timeout = 2.0
    """The longest that it may take to reply."""
    startup_s: Timeout = 10.0
    """The longest that it may take to be ready."""
    dimensions: Literal[2, 3] = 3
    """With 2, its tracks are scored horizontally."""
    many_targets: Flag = False
    """Score its tracks as a set, with GOSPA."""

    @model_validator(mode="after")
    def _one_tracker(self) -> Self:
        if (self.command is None) == (self.port is None):
            raise ValueError("set either command or port")
        return self


def _kind(spec: Spec) -> str:
    if isinstance(spec, PlotSensorSpec):
        return "bearing" if spec.sigma_m is None else "radar"
    return "imager" if isinstance(spec, ImagerSpec) else "range_finder"


class External(Estimator):
    """A program or a board that receives sightings and returns tracks as JSON lines."""

    Settings = ExternalSettings

    def __init__(self, name: str, settings: ExternalSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        self.dimensions, self.many_targets = settings.dimensions, settings.many_targets
        self._paced = settings.timing == "paced"
        self.needs_pacing = self._paced or settings.port is not None
        # Until the run starts, and throughout in lock-step, replies wait here rather than in the loop's inbox.
        self._own_inbox = self._inbox = Inbox()
        self._peer: Program | Link
        if settings.port is not None:
            self._peer = Link(settings.port, settings.baud, self._post, self._take_bytes)
        else:
            self._peer = Program(settings.command or [], settings.folder, self._post, self._take_bytes, self._ended)
        self._splitter = lines.LineSplitter()
        self._ready = False
        self._sent = self._answered = 0
        self._sent_at: dict[int, int] = {}
        self._delays_ms = Tally(1)
        self._nonsense = 0
        self._first_nonsense = ""

    def prepare(self) -> None:
        try:
            self._peer.open()
        except RunError as error:
            raise RunError(f"{self.name}: {error}") from error
        hello = lines.hello_line(self.clock.now, {sensor: _kind(self.specs[sensor]) for sensor in self.settings.inputs})
        greetings = math.ceil(self.settings.startup_s / _GREETING_S) if self.settings.port else 1
        for _ in range(greetings):
            self._peer.write(hello)
            if self._wait(lambda: self._ready, self.settings.startup_s / greetings):
                return
        raise self._silence(f'did not answer "hello" with "ready" within startup_s = {self.settings.startup_s:g}')

    def start(self) -> None:
        if self._paced:
            self._inbox = self.bench.inbox
            while posted := self._own_inbox.wait(0):
                posted[1](self.clock.now)
            self.clock.every(min(self.settings.timeout_s / 4, 0.25), self._watch)

    def close(self) -> None:
        self._peer.close(lines.end_line())

    def metrics(self) -> dict[str, float | None]:
        (delays_ms,) = self._delays_ms.between(*ALWAYS)
        worst_ms = float(delays_ms.max()) if delays_ms.size else None
        return {"reply_mean_ms": mean(delays_ms), "reply_worst_ms": worst_ms, "bad_lines": self._nonsense}

    def warnings(self) -> list[str]:
        return [f"{self._nonsense} lines made no sense. The first: {self._first_nonsense}"] if self._nonsense else []

    def receive(self, seen: Sightings) -> None:
        self._sent += 1
        line = lines.sightings_line(self._sent, seen)
        self._note_bytes(line, sent=True)
        self._peer.write(line)
        if self._paced:
            self._sent_at[self._sent] = self.clock.now
        elif not self._wait(lambda: self._answered == self._sent, self.settings.timeout_s):
            raise self._unanswered(self._sent)

    def _post(self, action: Callable[[int], object]) -> None:
        self._inbox.post(action)

    def _wait(self, done: Callable[[], bool], timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while not done() and (left_s := deadline - time.monotonic()) > 0:
            if posted := self._own_inbox.wait(nanoseconds(left_s)):
                posted[1](self.clock.now)
        return done()

    def _watch(self) -> None:
        for number, sent_at in self._sent_at.items():
            if seconds(self.clock.now - sent_at) > self.settings.timeout_s:
                raise self._unanswered(number)
            break

    def _note_bytes(self, data: bytes, sent: bool) -> None:
        if self.settings.port is not None and self._ready:
            self.bus.publish(SerialBytes(source=self.name, stamp=self.clock.now, sent=sent, data=data))

    def _take_bytes(self, data: bytes, _: int) -> None:
        self._note_bytes(data, sent=False)
        for line in self._splitter.feed(data):
            try:
                self._take_reply(lines.parse_reply(line))
            except lines.NonsenseError as error:
                # A wire has noise and boot messages. A pipe has neither.
                if self.settings.port is None:
                    raise RunError(f"{self.name}: {error}. Print anything else to standard error.") from error
                self._nonsense += self._ready
                self._first_nonsense = str(error) if self._nonsense <= 1 else self._first_nonsense

    def _take_reply(self, reply: lines.Reply) -> None:
        if reply.number is None:
            self._ready = True
            return
        if not 1 <= reply.number <= self._sent:
            raise lines.NonsenseError(f"a reply to message {reply.number}, when {self._sent} have been sent")
        if reply.number in self._sent_at:
            self._delays_ms.add(self.clock.now, (self.clock.now - self._sent_at[reply.number]) / 1e6)
        # A reply also stands for the messages before it, so a slow tracker may skip some.
        for number in range(self._answered + 1, reply.number + 1):
            self._sent_at.pop(number, None)
        self._answered = max(self._answered, reply.number)
        if reply.stamp is not None:
            self.publish(reply.stamp, reply.tracks, reply.cue)

    def _ended(self, how: str, _: int) -> None:
        raise RunError(f"{self.name}: the program {how}, after answering {self._answered} messages")

    def _unanswered(self, number: int) -> RunError:
        return self._silence(f"did not answer message {number} within timeout_s = {self.settings.timeout_s:g}")

    def _silence(self, what: str) -> RunError:
        hint = "Check the baud rate." if self.settings.port else "Does it flush its output after each line?"
        heard = f" It did send nonsense: {self._first_nonsense}." if self._first_nonsense else ""
        return RunError(f"{self.name}: the tracker {what}.{heard} {hint}")
