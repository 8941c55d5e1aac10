"""A serial line's bytes as rows for people to read."""

import dataclasses
import math
from typing import Any

from hil.clock import seconds
from hil.drivers.base import AngleReading, Driver, Reading
from hil.drivers.table import DRIVERS, find_driver, read_options
from hil.messages import SerialBytes

_MOST_BYTES = 24
_MOST_CHARACTERS = 160


class Traffic:
    """Decodes with a driver of its own, which has no port. A user's driver is not imported: its bytes show as hex."""

    def __init__(self, protocol: Any = None, options: Any = None, baud: Any = None) -> None:
        self._driver: Driver[Any] | None = None
        if protocol in DRIVERS:
            kind = find_driver(protocol)
            self._driver = kind(read_options(kind.Options, options or {}), baud or kind.BAUD)
            self._decoders = {True: self._driver.request_decoder(), False: kind.Decoder()}

    def row(self, passed: SerialBytes) -> dict[str, Any]:
        meanings, damaged = [], False
        if self._driver:
            decoder = self._decoders[passed.sent]
            skipped = decoder.skipped_bytes
            frames = [_spelt(found.frame) for found in decoder.feed(passed.data)]
            meanings = [_stated(reading) for reading in self._driver.observe(passed)] + frames
            if damaged := decoder.skipped_bytes > skipped:
                meanings.insert(0, f"{decoder.skipped_bytes - skipped} bytes in no frame")
        return {
            "time_s": seconds(passed.stamp),
            "device": passed.source,
            "sent": passed.sent,
            "hex": passed.data[:_MOST_BYTES].hex(" ") + " …" * (len(passed.data) > _MOST_BYTES),
            "meaning": " · ".join(meanings)[:_MOST_CHARACTERS],
            "damaged": damaged,
        }


def _spelt(value: Any) -> str:
    """A frame's fields, briefly."""
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, bytes):
        return value.hex() or "none"
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    names = [field.name for field in fields] or list(getattr(value, "_fields", ()))
    if not names:
        return str(value)
    # Every protocol calls its envelope a frame, so only a message inside one is named.
    title = [] if type(value).__name__ == "Frame" else [type(value).__name__]
    parts = [f"{name}={_spelt(getattr(value, name))}".removeprefix("message=") for name in names]
    return " ".join(title + parts)


def _stated(reading: Reading) -> str:
    if isinstance(reading, AngleReading):
        return f"pan {math.degrees(reading.pan):.2f}°, tilt {math.degrees(reading.tilt):.2f}°"
    return "no return" if reading.range_m is None else f"range {reading.range_m:.2f} m"
