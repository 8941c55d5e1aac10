"""Runs a driver over a port: by the wall clock before time zero, and by the bench's from then on."""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from hil.clock import SECOND, Stage
from hil.component import Bench
from hil.drivers.base import Driver, Reading
from hil.drivers.gimbal import GimbalDriver
from hil.messages import SerialBytes
from hil.pacing import Inbox
from hil.serial.link import Link
from hil.serial.wire import Wire

# Long enough for a device's answer to our last words to reach the timeline.
_LINGER_S = 0.05
# Sleeps are kept short because Windows does not interrupt them for Ctrl-C.
_LONGEST_SLEEP = SECOND // 10
_FIRST_WORD = 2 * SECOND
_SET_UP = 5 * SECOND
_ARRIVED = math.radians(0.3)
# A slew is given up when a second brings it no nearer than this.
_PROGRESS = math.radians(0.1)
_SETTLING = SECOND // 5


class Connection:
    """`open`, then `converse` as needed, then `start` if there is to be a run, and always `close`.

    `source` names the traffic on the bus. `listeners` are given each reading.
    """

    def __init__(self, port: str, source: str, make_driver: Callable[[], Driver[Any]]) -> None:
        self.port = port
        self.source = source
        self.driver = make_driver()
        self.listeners: list[Callable[[Reading], object]] = []
        self.wire = Wire(self._cut)
        self.early_traffic: list[SerialBytes] = []
        """All that passed before time zero, by the wall clock."""
        self.left_safe = True
        """False if the commands that stop the device could not be written on the way out."""
        self.plugged_in = True
        self._make_driver = make_driver
        self._link: Link | None = None
        self._bench: Bench | None = None
        self._inbox = self._wall = Inbox()
        # The inbox only wakes the loop. Input waits here, so that none is lost when the inbox changes.
        self._arrived: deque[tuple[int, Callable[[int], object]]] = deque()
        self._changing_inbox = threading.Lock()
        self._wall_to_bench: int | None = None
        self._timer: int | None = None
        self._gaps: list[tuple[int, int]] = []
        self._gap_began: int | None = None
        self._early_errors: dict[str, int] = {}
        self._dropped_bytes = 0

    @property
    def now(self) -> int:
        return self._wall.now() if self._bench is None else self._bench.clock.now

    def open(self) -> None:
        self.driver = self._make_driver()
        link = Link(self.port, self.driver.baud, self._post, self._receive, self._port_changed)
        link.open()
        self._link = link

    def converse(self, timeout: int, until: Callable[[], object]) -> bool:
        """Before time zero, serve the device until a condition holds. False if time ran out first."""
        deadline = self.now + timeout
        self.pump()
        while not until():
            if self.now >= deadline:
                return False
            if posted := self._wall.wait(min(min(self.driver.due, deadline) - self.now, _LONGEST_SLEEP)):
                wall, action = posted
                action(wall)
            else:
                self.pump()
        return True

    def wait_for_device(self) -> bool:
        """Before time zero, set the device up. One that is silent is given up sooner than one that is slow."""
        driver = self.driver
        return self.converse(_FIRST_WORD, lambda: driver.heard) and self.converse(_SET_UP, lambda: driver.ready)

    def slew(self, pan: float, tilt: float) -> None:
        """Before time zero, drive a gimbal to these angles, or as near as it will go, and halt it there."""
        driver = self.driver
        assert isinstance(driver, GimbalDriver)
        driver.point(self.now, pan, tilt)

        def error() -> float:
            return driver.pan.error(self.now) + driver.tilt.error(self.now)

        least = math.inf
        while not self.converse(SECOND + 4 * driver.longest_period, lambda: error() < _ARRIVED):
            if not error() < least - _PROGRESS:
                break
            least = error()
        self.converse(_SETTLING + driver.longest_period, lambda: False)
        self._write(b"".join(frame.encode() for frame in driver.halt()))

    def start(self, bench: Bench) -> None:
        """Go over to the bench's clock.

        A new driver is shown the early traffic with its new stamps, which leaves it in the very state that a replay
        of the timeline will reach.
        """
        with self._changing_inbox:
            self._inbox = bench.inbox
            self._take_arrivals(lambda wall: wall)
        was_ready = self.driver.ready
        shift = bench.clock.now - self._wall.now()
        self._bench = bench
        self.driver = self._make_driver()
        for message in self.early_traffic:
            message = replace(message, stamp=message.stamp + shift)
            bench.bus.publish(message)
            self.driver.observe(message)
        self.early_traffic.clear()
        self._early_errors = self.driver.errors()
        if was_ready:
            self.driver.resume(self.now)
        self.pump()

    def close(self) -> None:
        """Stop the laser and halt the gimbal, whatever a wire fault is doing, and release the port."""
        link, self._link = self._link, None
        if link is None:
            return
        last_words = b""
        try:
            last_words = self.driver.last_words()
        finally:
            self.left_safe = link.close(last_words, _LINGER_S)
        self._dropped_bytes = link.dropped_bytes
        self.listeners.clear()
        if last_words and self.left_safe:
            self._record(SerialBytes(source=self.source, stamp=self.now, sent=True, data=last_words))
        self._take_arrivals(lambda wall: self.now)

    def pump(self) -> None:
        """Let the driver act."""
        # While the clocks are being changed over it must not, or it would take our long absence for the device's.
        if self._link is None or (self._bench is None and self._inbox is not self._wall):
            return
        self._write(self.driver.tick(self.now, self._lag()))
        if self._bench is not None:
            self._watch_for_gaps(self._bench.clock.start)
            if self._timer is None or self.driver.due < self._timer:
                self._timer = self.driver.due
                self._bench.clock.at(self._timer, self._on_timer, self._timer, stage=Stage.WORLD)

    def errors(self) -> dict[str, int]:
        """The driver's counts from time zero, and the bytes that the link had no room for."""
        counts = {name: count - self._early_errors.get(name, 0) for name, count in self.driver.errors().items()}
        return counts | {"dropped_bytes": self._dropped_bytes if self._link is None else self._link.dropped_bytes}

    def gaps(self) -> list[tuple[int, int]]:
        """The spans of bench time from the last that was heard of the device until it was in service again."""
        return self._gaps if self._gap_began is None else [*self._gaps, (self._gap_began, self.now)]

    def _watch_for_gaps(self, start: int) -> None:
        if self._gap_began is None and not self.driver.ready:
            earliest = self._gaps[-1][1] if self._gaps else start
            self._gap_began = max(self.driver.heard or earliest, earliest)
        elif self._gap_began is not None and self.driver.ready:
            self._gaps.append((self._gap_began, self.now))
            self._gap_began = None

    def _on_timer(self, due: int) -> None:
        if due == self._timer:
            self._timer = None
            self.pump()

    def _post(self, action: Callable[[int], object]) -> None:
        with self._changing_inbox:
            self._arrived.append((self._wall.now(), action))
            self._inbox.post(self._take_arrival)

    def _take_arrival(self, when: int) -> None:
        if self._arrived:
            wall, action = self._arrived.popleft()
            if self._bench is not None:
                self._wall_to_bench = when - wall
            action(when)

    def _lag(self) -> int:
        """How far the bench's clock is behind the wall's."""
        return 0 if self._wall_to_bench is None else max(self._wall.now() + self._wall_to_bench - self.now, 0)

    def _take_arrivals(self, time_of: Callable[[int], int]) -> None:
        while self._arrived:
            self._take_arrival(time_of(self._arrived[0][0]))

    def _write(self, data: bytes) -> None:
        if data and self._link is not None and self.plugged_in:
            self._link.write(self.wire.carry(data, to_device=True))
            self._record(SerialBytes(source=self.source, stamp=self.now + self._lag(), sent=True, data=data))

    def _receive(self, data: bytes, when: int) -> None:
        if data := self.wire.carry(data, to_device=False):
            self._record(SerialBytes(source=self.source, stamp=when, sent=False, data=data))
            self.pump()

    def _record(self, message: SerialBytes) -> None:
        if self._bench is None:
            self.early_traffic.append(message)
        else:
            self._bench.bus.publish(message)
        for reading in self.driver.observe(message):
            for listener in self.listeners:
                listener(reading)

    def _port_changed(self, plugged_in: bool, _: int) -> None:
        self.plugged_in = plugged_in
        self.driver.restart()
        self.pump()

    def _cut(self, plugged: bool) -> None:
        # A pretended fault must not leave a real head turning, or a real laser on, with nobody to stop it.
        if not plugged:
            self._write(self.driver.last_words())
        self.driver.restart()
        if self._bench is not None:
            self._bench.clock.at(self.now, self.pump)
