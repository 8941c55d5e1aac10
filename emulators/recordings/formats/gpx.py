"""Reads the track points of a GPX 1.0 or 1.1 file as a stream, so that a long one needs no tree in memory."""

import math
from pathlib import Path
from xml.parsers import expat

from emulators.recordings.formats.cells import unix_time
from emulators.recordings.formats.delimited import status_key
from emulators.recordings.formats.files import Stream
from emulators.recordings.formats.table import Collector, Flaws, Table
from emulators.recordings.settings import RecordingSettings
from hil.errors import InputError, SettingError

DEEPEST = 100
_LONGEST_TEXT = 1000
_FILTERS = ("track", "fix")


def read_gpx(path: Path, settings: RecordingSettings) -> Table:
    return _Reader(path, settings).read()


class _Reader:
    def __init__(self, path: Path, settings: RecordingSettings) -> None:
        for key in settings.keep.keys() - _FILTERS:
            raise SettingError(f"keep.{key}", f"a GPX file is filtered by {' or '.join(_FILTERS)}")
        self._path = path
        self._kept = {key: set(map(status_key, values)) for key, values in settings.keep.items()}
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._enter
        parser.EndElementHandler = self._leave
        parser.CharacterDataHandler = self._take_text
        parser.EntityDeclHandler = self._refuse_entity
        self._open: list[str] = []
        self._text = ""
        self._tracks: list[str] = []
        self._point: dict[str, str] = {}
        self._point_line = 0
        self._flaws = Flaws()
        self._collector = Collector(path, ["time", "latitude", "longitude", "up"])

    def read(self) -> Table:
        begun = False
        try:
            for text in Stream(self._path).text():
                self._parser.Parse(text if begun else text.lstrip())
                begun = begun or bool(text.strip())
        except expat.ExpatError as error:
            raise self._error(f"not well-formed XML: {expat.ErrorString(error.code)}", error.lineno) from error
        if self._open:
            self._flaws.count("damaged_rows", 1, "the file ends early")
        if not self._tracks:
            raise InputError(f"{self._path}: holds no track (<trk>); waypoints and routes are not played")
        return Table(self._path, self._collector.columns(), self._flaws)

    def _error(self, cause: str, line: int = 0) -> InputError:
        return InputError(f"{self._path}, line {line or self._parser.CurrentLineNumber}: {cause}")

    def _refuse_entity(self, *_: object) -> None:
        raise self._error("declares an entity, which GPX has no use for")

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._open.append(tag)
        self._text = ""
        if len(self._open) > DEEPEST:
            raise self._error(f"nested deeper than the limit of {DEEPEST}")
        if tag == "trk":
            self._tracks.append("")
        elif tag == "trkpt":
            self._point, self._point_line = attributes, self._parser.CurrentLineNumber

    def _take_text(self, text: str) -> None:
        if len(self._text) < _LONGEST_TEXT:
            self._text += text

    def _leave(self, _: str) -> None:
        tag = self._open.pop()
        parent = self._open[-1] if self._open else ""
        if parent == "trkpt":
            self._point[tag] = self._text.strip()
        elif (parent, tag) == ("trk", "name"):
            self._tracks[-1] = self._text
        elif tag == "trkpt" and self._tracks:
            self._take_point()

    def _take_point(self) -> None:
        point, line = self._point, self._point_line
        statuses = {"track": (self._tracks[-1], str(len(self._tracks))), "fix": (point.get("fix", ""),)}
        if any(kept.isdisjoint(map(status_key, statuses[key])) for key, kept in self._kept.items()):
            detail = f"the first on line {line}, in track {len(self._tracks)}, '{self._tracks[-1].strip()[:40]}'"
            self._flaws.count("filtered_rows", 1, detail)
            return
        try:
            time_s = unix_time(point["time"])[0] if point.get("time") else math.nan
        except (ValueError, OverflowError) as error:
            raise self._error(f"time '{point['time'][:40]}' is not an ISO date", line) from error
        latitude, longitude = math.radians(self._number("lat", 90)), math.radians(self._number("lon", 360))
        self._collector.add(time_s, latitude, longitude, self._number("ele", 1e9))

    def _number(self, key: str, largest: float) -> float:
        text = self._point.get(key) or "nan"
        try:
            if not abs(value := float(text.replace(",", "."))) > largest:
                return value
        except ValueError:
            pass
        raise self._error(f"{key} '{text[:40]}' is not a number within ±{largest:g}", self._point_line)
