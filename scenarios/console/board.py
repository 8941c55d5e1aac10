"""The server's memory of a run, from which each page takes what it has not seen yet."""

import base64
import contextlib
from collections import deque
from typing import Any

import cv2
import numpy as np

from hil.errors import InputError
from hil.messages import SerialBytes
from scenarios.console.saving import scenario_text
from scenarios.console.traffic import Traffic

_TICKS_KEPT = 300
_ROWS_KEPT = 40
_WIDEST_PX = 640
_JPEG = (cv2.IMWRITE_JPEG_QUALITY, 80)


class Board:
    """Everything is numbered as it comes, and all of it is bounded, however long the run or slow the page."""

    def __init__(self, description: dict[str, Any]) -> None:
        self.description = description
        self._number = 0
        self._ticks: deque[tuple[int, dict[str, Any]]] = deque(maxlen=_TICKS_KEPT)
        self._frames: dict[str, tuple[int, Any]] = {}
        self._scenario: tuple[int, dict[str, Any]] = (0, {})
        self._verdict: dict[str, Any] | None = None
        self._lines: dict[str, Traffic] = {}
        self._rows: dict[str, deque[dict[str, Any]]] = {}
        for device in description["devices"]:
            # A replay's tables may hold options that no driver takes.
            with contextlib.suppress(InputError, TypeError):
                self._lines[device["name"]] = Traffic(**device["line"] or {})

    def take(self, subject: str, content: Any) -> None:
        self._number += 1
        if subject == "tick":
            self._take_tick(content)
        elif subject == "frame":
            self._frames[content[0]] = self._number, content
        elif subject == "scenario":
            self._scenario = self._number, content
        elif subject == "verdict":
            self._verdict = content

    def _take_tick(self, tick: dict[str, Any]) -> None:
        for source, stamp, sent, data in tick.pop("traffic"):
            line = self._lines.get(source) or Traffic()
            row = line.row(SerialBytes(source=source, stamp=stamp, arrival=stamp, sent=sent, data=data))
            self._rows.setdefault(source, deque(maxlen=_ROWS_KEPT)).append(row)
        # A pause must not push the past out.
        if self._ticks and self._ticks[-1][1]["time_s"] == tick["time_s"]:
            before = self._ticks.pop()[1]
            tick |= {key: before[key] for key in ("shots", "sightings", "lateness")}
        self._ticks.append((self._number, tick))

    def since(self, seen: int) -> dict[str, Any]:
        """What is newer than the `number` of an earlier answer."""
        return {
            "number": self._number,
            "ticks": [tick for number, tick in self._ticks if number > seen],
            "frames": [_picture(*frame) for number, frame in self._frames.values() if number > seen],
            "traffic": [row for rows in self._rows.values() for row in rows],
            "scenario": scenario_text(self._scenario[1]) if self._scenario[0] > seen else None,
            "verdict": self._verdict,
        }


def _picture(name: str, shape: list[int], data: bytes, centroids: list[Any]) -> dict[str, Any]:
    frame: Any = np.frombuffer(data, np.uint8).reshape(shape)
    if shape[1] > _WIDEST_PX:
        frame = cv2.resize(frame, (_WIDEST_PX, max(shape[0] * _WIDEST_PX // shape[1], 1)), interpolation=cv2.INTER_AREA)
    jpeg = cv2.imencode(".jpg", frame, _JPEG)[1].tobytes()
    return {"name": name, "jpeg": base64.b64encode(jpeg).decode(), "centroids": centroids}
