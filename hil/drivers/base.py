"""What all drivers share: setting a device up, matching replies to requests, and noticing that it has gone.

A driver has two halves. The listening half, `observe`, turns the traffic in both directions into
readings and depends on nothing else, so a recording gives the same readings again. The talking half, `tick`,
decides what to send.
"""

from collections import Counter, deque
from collections.abc import Callable, Generator, Hashable, Iterable
from typing import Any, ClassVar, Generic, NamedTuple

from hil.clock import SECOND, nanoseconds
from hil.messages import SerialBytes
from hil.protocols.framing import Decoder, F
from hil.serial.link import wire_time
from hil.settings import Positive, Settings

# A conversation. It yields the time until which it has nothing to do, and may be resumed sooner.
Script = Generator[int, None, Any]

_REMEMBERED = 64
_ATTEMPTS = 3
_RETRY = SECOND // 20
_KEEP_ALIVE = SECOND // 5
_TYPICAL_EXCHANGE_BYTES = 32
_MOST_NOTES = 20


class RangeReading(NamedTuple):
    """`range_m` is None when the device said that it saw nothing."""

    stamp: int
    range_m: float | None


class AngleReading(NamedTuple):
    """Radians, positive right and up."""

    stamp: int
    pan: float
    tilt: float


Reading = RangeReading | AngleReading


class DriverOptions(Settings):
    timeout_s: Positive = 0.25
    """How long to wait for a reply, beyond its time on the wire. Older readings are discarded."""
    silence_s: Positive = 0.5
    """How long the device may be silent before it counts as gone and is set up again."""


class _Request(NamedTuple):
    key: Hashable
    time: int


class _UnansweredError(Exception):
    """Abandons an attempt to set the device up."""


class Driver(Generic[F]):
    """A subclass supplies the class attributes, `asks`, `answers`, `interpret`, `set_up`, `work` and `make_safe`."""

    Options: ClassVar[type[DriverOptions]] = DriverOptions
    Decoder: ClassVar[type[Decoder[Any]]]
    BAUD: ClassVar[int]
    MEASUREMENTS: ClassVar[tuple[Hashable, ...]] = ()
    """The keys of the requests whose replies hold readings, and so are worthless when late."""
    MEASURES_RANGE: ClassVar[bool] = False
    STREAMS_RANGE: ClassVar[bool] = False
    """Whether ranges come without any command to the laser, and so without arming."""

    def __init__(self, options: Any, baud: int, armed: bool = False) -> None:
        self.options = options
        self.baud = baud
        self.armed = armed
        self.now = 0
        self.due = 0
        """When `tick` should next be called, if nothing arrives first."""
        self.ready = False
        """Whether the device is set up and answering."""
        self.heard: int | None = None
        """When the last usable reading or reply arrived."""
        self.identity: dict[str, str] = {}
        self.notes: Counter[str] = Counter()
        """What the device has complained of, and how often."""
        self.round_trips: deque[int] = deque(maxlen=1000)
        self.timeout = nanoseconds(options.timeout_s) + self.wire_time(_TYPICAL_EXCHANGE_BYTES)
        self._counts: Counter[str] = Counter()
        self._input: Decoder[F] = self.Decoder()
        self._output = self.request_decoder()
        self._arrivals: deque[tuple[int, int]] = deque()
        self._awaited: deque[_Request] = deque(maxlen=_REMEMBERED)
        self._unechoed: deque[bytes] = deque(maxlen=_REMEMBERED)
        self._replies: dict[Hashable, F | None] = {}
        self._outbox = bytearray()
        self._lag = 0
        self._shot_wanted: int | None = None
        self._script = self._converse()

    # What a subclass supplies.

    def request_decoder(self) -> "AnyDecoder":
        """The decoder for what we send, where that differs from the one for what the device sends."""
        return self.Decoder()

    def asks(self, frame: Any) -> Hashable | None:
        """The key of the reply that a frame of ours calls for, or None if it calls for none."""
        return None

    def answers(self, frame: F) -> Hashable | None:
        """The key of the request that a frame from the device answers, or None if it is no reply."""
        return None

    def interpret(self, frame: F, stamp: int) -> Iterable[Reading]:
        """Learn from a usable reply, or from a frame that is no reply. `stamp` is when it began to be sent."""
        raise NotImplementedError

    def set_up(self) -> Script:
        """Bring a device that may just have been switched on into service."""
        raise NotImplementedError

    def work(self) -> Script:
        """One round of normal service, which must yield at least once."""
        raise NotImplementedError

    def make_safe(self) -> list[Any]:
        """The frames that stop the laser and halt the gimbal."""
        return []

    def patience(self, key: Hashable) -> int:
        """How long the reply to a request may take."""
        return self.timeout

    # What a subclass may use.

    def wire_time(self, size: int) -> int:
        return wire_time(size, self.baud)

    def note(self, complaint: str) -> None:
        if complaint in self.notes or len(self.notes) < _MOST_NOTES:
            self.notes[complaint] += 1

    def count(self, what: str) -> None:
        self._counts[what] += 1

    def send(self, *frames: Any) -> None:
        for frame in frames:
            self._outbox += frame.encode()

    def wait(self, duration: int, until: Callable[[], object] = lambda: False) -> Script:
        deadline = self.now + duration
        while self.now < deadline and not until():
            yield deadline

    def ask(self, frame: Any) -> Generator[int, None, F | None]:
        """Send a request, and return its reply or None."""
        key = self.asks(frame)
        self._replies.clear()
        self.send(frame)
        yield from self.wait(self._lag + self.patience(key), until=lambda: key in self._replies)
        if key not in self._replies:
            self.count("timeouts")
        return self._replies.get(key)

    def require(self, frame: Any) -> Generator[int, None, F]:
        """Like `ask`, but it tries three times, and then the set-up starts again."""
        for _ in range(_ATTEMPTS):
            if (reply := (yield from self.ask(frame))) is not None:
                return reply
        raise _UnansweredError

    def require_reading(self) -> Script:
        """Wait for a device that talks unasked. If it does not, the set-up starts again."""
        before = self._counts["readings"]
        yield from self.wait(nanoseconds(self.options.silence_s), until=lambda: self._counts["readings"] > before)
        if self._counts["readings"] == before:
            raise _UnansweredError

    def owed(self, key: Hashable) -> bool:
        """Whether a reply may still be on its way, and so be mistaken for the reply to a new request.

        Devices answer in order, so a reply to any later request settles the doubt.
        """
        return any(request.key == key for request in self._awaited)

    def shot_is_wanted(self) -> bool:
        return self._shot_wanted is not None and self.now - self._shot_wanted <= self.timeout

    def shoot(self, frame: Any) -> Generator[int, None, F | None]:
        """Ask for the range that `fire` wanted."""
        self._shot_wanted = None
        return self.ask(frame)

    def serve_shots(self, shot: Any, keep_alive: Any) -> Script:
        """The `work` of a range finder that measures when asked."""
        yield from self.wait(_KEEP_ALIVE, until=self.shot_is_wanted)
        reply = yield from self.shoot(shot) if self.shot_is_wanted() else self.ask(keep_alive)
        if reply is None:
            raise _UnansweredError

    # The talking half.

    def fire(self, now: int) -> None:
        """Measure one range, if armed. A shot that cannot be made promptly is not made later."""
        if self.armed:
            self._shot_wanted = now

    def tick(self, now: int, lag: int = 0) -> bytes:
        """The bytes to send now, which the caller must then pass to `observe`.

        `lag` is how late the caller is running. The bytes will leave that much later, which is no fault of the device.
        """
        self.now, self._lag = now, lag
        self.due = next(self._script)
        data, self._outbox = bytes(self._outbox), bytearray()
        return data

    def restart(self) -> None:
        """The port has failed or come back: set the device up again."""
        self.ready = False
        self._script = self._converse()

    def resume(self, now: int) -> None:
        """Take over a device that is already set up, having been shown the traffic which did so."""
        self.ready = True
        self.heard = now

    def last_words(self) -> bytes:
        """What to send on the way out. It is said twice, since nobody will be left to notice a damaged frame."""
        return b"".join(frame.encode() for frame in self.make_safe()) * 2

    def _converse(self) -> Script:
        silence = nanoseconds(self.options.silence_s)
        while True:
            try:
                if not self.ready:
                    yield from self.set_up()
                    self.ready = True
                began = self.now
                while self.ready and self.now - max(began, self.heard or began) <= silence:
                    yield from self.work()
                # The device may still hear us although we cannot hear it.
                self.send(*self.make_safe())
            except _UnansweredError:
                pass
            self.ready = False
            yield from self.wait(_RETRY + self.wire_time(len(self._outbox)))

    # The listening half.

    def observe(self, message: SerialBytes) -> list[Reading]:
        """The fresh readings that these bytes complete. Input is stamped when its last byte arrived."""
        if not message.sent:
            return self._read(message.data, message.stamp)
        self._wrote(message.data, message.stamp)
        return []

    def await_as(self, other: "Driver[Any]") -> None:
        """Wait for just the replies that `other` does, which has heard the same traffic undamaged."""
        self._awaited = other._awaited.copy()

    def _wrote(self, data: bytes, time: int) -> None:
        for frame, _ in self._output.feed(data):
            self._unechoed.append(frame.encode())
            key = self.asks(frame)
            # Asking a dead device the same thing again and again must not push older debts out of memory.
            if key is not None and not (len(self._awaited) == _REMEMBERED and self._awaited[-1].key == key):
                self._awaited.append(_Request(key, time))

    def _read(self, data: bytes, time: int) -> list[Reading]:
        self._counts["bytes_read"] += len(data)
        end = self._counts["bytes_read"]
        self._arrivals.append((end, time))
        readings: list[Reading] = []
        for frame, offset in self._input.feed(data):
            readings += self._hear(frame, self._began(offset), time)
        while self._arrivals and self._arrivals[0][0] <= end - len(self._input.held):
            self._arrivals.popleft()
        fresh = [reading for reading in self.sift(readings, time) if time - reading.stamp <= self.timeout]
        self._counts["stale_readings"] += len(readings) - len(fresh)
        if fresh:
            self._counts["readings"] += len(fresh)
            self.heard = time
        return fresh

    def sift(self, readings: list[Reading], time: int) -> list[Reading]:
        """A chance to judge together the readings that arrived together."""
        return readings

    def _began(self, offset: int) -> int:
        """The latest time at which the byte at `offset` can have been sent, given all that has arrived behind it."""
        return min(time - self.wire_time(end - offset) for end, time in self._arrivals if end > offset)

    def _hear(self, frame: F, stamp: int, time: int) -> Iterable[Reading]:
        key = self.answers(frame)
        if self._is_echo(frame):
            self.count("echoes")
            return ()
        if key is None:
            return self.interpret(frame, stamp)
        if not self.owed(key):
            self.count("unasked_replies")
            return ()
        # Taking the oldest request that fits may waste a good reply, but never makes an old one look new.
        while (request := self._awaited.popleft()).key != key:
            pass
        timely = time - request.time <= self.patience(key)
        usable = timely or key not in self.MEASUREMENTS
        if len(self._replies) >= _REMEMBERED:
            self._replies.clear()
        self._replies[key] = frame if usable else None
        if not usable:
            self.count("late_replies")
            return ()
        if timely:
            self.round_trips.append(max(time - request.time, 0))
        self.heard = time
        return self.interpret(frame, max(stamp, min(request.time, time)))

    def _is_echo(self, frame: F) -> bool:
        """Some replies are copies of their requests. They count as echoes only on a link already seen to echo."""
        if not self._counts["echoes"] and self.could_be_reply(frame):
            return False
        raw = self.as_sent(frame)
        if raw not in self._unechoed:
            return False
        while self._unechoed.popleft() != raw:
            pass
        return True

    def could_be_reply(self, frame: F) -> bool:
        return self.answers(frame) is not None

    def as_sent(self, frame: F) -> bytes:
        """The bytes that we would have sent if this frame were our own."""
        return frame.encode()

    def errors(self) -> dict[str, int]:
        """Counts of all that went wrong, or was merely odd, on the link."""
        damage = {"bad_frames": self._input.bad_frames, "skipped_bytes": self._input.skipped_bytes}
        names = (*damage, "timeouts", "late_replies", "stale_readings", "unasked_replies", "echoes")
        return {name: damage.get(name, 0) + self._counts[name] for name in names}


AnyDecoder = Decoder[Any]


def printable(data: bytes) -> str:
    """A device's NUL-padded text, with nothing in it that a terminal would act on."""
    return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in data.partition(b"\0")[0]).strip()


def version(data: bytes) -> str:
    """A version from its patch, minor and major bytes."""
    return ".".join(str(part) for part in reversed(data[:3]))
