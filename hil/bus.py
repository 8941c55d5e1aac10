"""Carries messages between components, in one repeatable order."""

from bisect import insort
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from hil.clock import Clock, Meter, Stage
from hil.messages import Command, Message

M = TypeVar("M", bound=Message)

# A report on its way, and the time at which it will arrive.
InFlight = tuple[Message, int]
Interceptor = Callable[[Message, int], Iterable[InFlight]]

_DELIVERY = Stage.DELIVERY


class Bus:
    """Each message reaches all its subscribers before any message that they publish in reply."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._subscribers: dict[tuple[str, type], list[Callable[[Any], object]]] = {}
        self._interceptors: dict[str, list[tuple[int, Interceptor]]] = {}
        self._taps: list[Callable[[Message], object]] = []
        self.unheard: set[str] = set()
        """The addresses of commands to which nothing subscribed."""
        self._waiting: deque[Message] = deque()

    def subscribe(self, address: str, kind: type[M], receive: Callable[[M], object]) -> None:
        """Receive the messages of one type from a component, or the commands of one type for a device."""
        self._subscribers.setdefault((address, kind), []).append(receive)

    def tap(self, receive: Callable[[Message], object]) -> None:
        """Receive every message, ahead of its subscribers."""
        self._taps.append(receive)

    def intercept(self, source: str, interceptor: Interceptor, order: int = 0) -> None:
        """Pass a source's reports through `interceptor`, which may change, delay, drop or multiply them.

        Interceptors act in rising `order`, and otherwise in the order added.
        """
        insort(self._interceptors.setdefault(source, []), (order, interceptor), key=lambda entry: entry[0])

    def meter(self, wrap: Meter) -> None:
        """Put a wrapper, such as a stopwatch, around every subscriber and tap so far."""
        for receivers in (self._taps, *self._subscribers.values()):
            receivers[:] = map(wrap, receivers)

    def report(self, message: Message, arrival: int) -> None:
        """Send a sensor's report through its faults, to arrive at `arrival`.

        Emulated, real and recorded sources all report this way, so nothing downstream can tell them apart.
        """
        if message.source not in self._interceptors:
            self._clock.at(arrival, self.publish, message, stage=_DELIVERY)
            return
        reports = [(message, arrival)]
        for _, interceptor in self._interceptors[message.source]:
            reports = [changed for report in reports for changed in interceptor(*report)]
        for report, due in reports:
            self._clock.at(due, self.publish, report, stage=_DELIVERY)

    def publish(self, message: Message) -> None:
        """Deliver a message now."""
        message.arrival = self._clock.now
        waiting = self._waiting
        waiting.append(message)
        if len(waiting) > 1:
            return
        try:
            while waiting:
                message = waiting[0]
                for receive in self._taps:
                    receive(message)
                subscribers = self._subscribers.get((message.address, type(message)), ())
                if not subscribers and isinstance(message, Command):
                    self.unheard.add(message.to)
                for receive in subscribers:
                    receive(message)
                waiting.popleft()
        finally:
            # Messages must still flow while devices are made safe after an error.
            waiting.clear()
