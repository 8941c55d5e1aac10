"""The cable between the bench and a device, on which wire faults act."""

from collections.abc import Callable

# Given bytes and whether they are going to the device, it returns what comes out at the far end.
Damage = Callable[[bytes, bool], bytes]


class Wire:
    """`changing(plugged)` is called as the cable is pulled out or put back, while it can still carry bytes."""

    def __init__(self, changing: Callable[[bool], object] = lambda plugged: None) -> None:
        self.damages: list[Damage] = []
        self._changing = changing
        self._cuts = 0

    def carry(self, data: bytes, to_device: bool) -> bytes:
        for damage in self.damages:
            data = damage(data, to_device)
        return b"" if self._cuts else data

    def unplug(self) -> None:
        """Faults may overlap, so the cable is whole again only when each has called `plug`."""
        if not self._cuts:
            self._changing(False)
        self._cuts += 1

    def plug(self) -> None:
        self._cuts -= 1
        if not self._cuts:
            self._changing(True)
