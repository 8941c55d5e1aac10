"""A scenario as raw tables: read, merged with what it extends, overridden, and able to say where each key came from."""

import copy
import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hil.errors import InputError, suggest
from hil.text import read_text
from scenarios.loading.shipped import find

Key = tuple[str | int, ...]

FORMAT = 1
# This value removes an inherited key, since TOML has no null.
REMOVE = "none"
_LARGEST_FILE = 5_000_000
_DEEPEST = 20
_LIMIT_KEYS = ("min", "max", "from_s", "to_s")


@dataclass(frozen=True)
class Source:
    """A file, or the command line. Paths that it gives are relative to `folder`."""

    label: str
    folder: Path
    text: str = ""

    def line_of(self, key: Key) -> int | None:
        """The line that sets `key`, or else the nearest table around it. tomllib keeps no positions."""
        names = [part for part in key if isinstance(part, str)]
        table: list[str] = []
        best, depth = None, 0
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := re.match(r"\s*\[+([^\]=,]+)\]+\s*(#|$)", line):
                here = table = _split(header[1])
            elif assignment := re.match(r"\s*([^#={\[]+)=", line):
                here = table + _split(assignment[1])
            else:
                continue
            shared = min(len(here), len(names))
            if shared > depth and here[:shared] == names[:shared]:
                best, depth = number, shared
        return best


@dataclass
class Document:
    """`tables` is the merged content. The first source is the scenario's own file."""

    tables: dict[str, Any] = field(default_factory=dict)
    sources: dict[Key, Source] = field(default_factory=dict)

    def source_of(self, key: Key) -> Source:
        while key not in self.sources:
            key = key[:-1]
        return self.sources[key]

    def problem(self, key: Key, cause: str) -> str:
        """A line for the user: the file, the place and the cause."""
        source = self.source_of(key)
        line = source.line_of(key)
        dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
        return f"{source.label}{f', line {line}' if line else ''}: {dotted}{': ' if dotted else ''}{cause}"

    def merge(self, tables: Mapping[str, Any], source: Source) -> None:
        """Lay `tables` over what is there, key by key."""
        self.sources[()] = source
        self._merge(self.tables, tables, (), source)

    def override(self, dotted: str, value: Any, source: Source) -> None:
        """Set one key. A number in the path picks an item of a list, counting from zero."""
        names = _split(dotted)
        if not all(names) or len(names) > _DEEPEST:
            raise InputError(f"{source.label} {dotted}: a key looks like sensors.eo.rate_hz")
        if names[0] == "requirements" and len(names) > 2:
            limit = [names.pop()] if names[-1] in _LIMIT_KEYS else []
            index = [names.pop()] if names[-1].isdecimal() else []
            names = ["requirements", ".".join(names[1:]), *index, *limit]
        if names[0] in ("extends", "format"):
            raise InputError(f"{source.label} {dotted}: can be set only in a file")
        place: Any = self.tables
        key: Key = ()
        for depth, name in enumerate(names, 1):
            if isinstance(place, list) and name.isdecimal() and int(name) < len(place):
                key += (int(name),)
            elif isinstance(place, dict):
                key += (name,)
            else:
                what = f"a list of {len(place)}, numbered from 0" if isinstance(place, list) else "not a table"
                raise InputError(f"{source.label} {dotted}: {'.'.join(names[: depth - 1])} is {what}")
            if depth < len(names):
                if isinstance(place, dict) and name not in place:
                    place[name], self.sources[key] = {}, source
                place = place[key[-1]]
        if isinstance(place, list):
            place[int(names[-1])], self.sources[key] = copy.deepcopy(value), source
        elif isinstance(value, str) and value == REMOVE and names[-1] not in place:
            raise InputError(
                f"{source.label} {dotted}: is not in the scenario, so it cannot be removed. {suggest(names[-1], place)}"
            )
        else:
            self._merge(place, {names[-1]: value}, key[:-1], source)

    def _merge(self, into: dict[str, Any], tables: Mapping[str, Any], key: Key, source: Source) -> None:
        if len(key) > _DEEPEST:
            raise InputError(f"{source.label}: tables are nested more than {_DEEPEST} deep")
        for name, value in tables.items():
            if isinstance(value, Mapping):
                if not isinstance(into.get(name), dict):
                    into[name], self.sources[*key, name] = {}, source
                self._merge(into[name], value, (*key, name), source)
            elif isinstance(value, str) and value == REMOVE:
                into.pop(name, None)
            else:
                into[name], self.sources[*key, name] = copy.deepcopy(value), source


def _split(dotted: str) -> list[str]:
    """The parts of a dotted key, any of which may be quoted."""
    return [part.strip().strip("\"'") for part in re.split(r'\.(?=(?:[^"]*"[^"]*")*[^"]*$)', dotted[:2000])]


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def parse_overrides(assignments: Sequence[str]) -> dict[str, Any]:
    """The `--set KEY=VALUE` options of a command."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as sensors.eo.rate_hz=60")
        overrides[key.strip()] = parse_value(value)
    return overrides


def read_document(path: Path, extended_by: tuple[Path, ...] = ()) -> Document:
    """A scenario file on top of all that it extends."""
    source = Source(str(path), path.parent.resolve(), read_text(path, _LARGEST_FILE))
    try:
        tables = tomllib.loads(source.text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_lookalike(source.text, str(error))}") from error
    except RecursionError as error:
        raise InputError(f"{path}: values are nested more than {_DEEPEST} deep") from error
    document = Document(sources={(): source})
    version = tables.get("format")
    if type(version) is not int or version != FORMAT:
        newer = type(version) is int and version > FORMAT
        cause = (
            f"{version} needs a newer hil-bench" if newer else f"the file must begin with format = {FORMAT}, unquoted"
        )
        raise InputError(document.problem(("format",), cause))
    if (parent := tables.pop("extends", None)) is not None:
        try:
            if not isinstance(parent, str):
                raise InputError("must be the name of a file or of a shipped scenario")
            parent_path = find(parent, path.parent)
            if parent_path.resolve() in (*extended_by, path.resolve()) or len(extended_by) > _DEEPEST:
                raise InputError(f"'{parent}' leads back to this file, or through more than {_DEEPEST} files")
        except InputError as error:
            raise InputError(document.problem(("extends",), str(error))) from error
        document = read_document(parent_path, (*extended_by, path.resolve()))
        document.tables.pop("description", None)
    if isinstance(tables.get("requirements"), dict):
        tables["requirements"] = _flat_requirements(tables["requirements"])
    document.merge(tables, source)
    return document


def _lookalike(text: str, complaint: str) -> str:
    """Names the character that tomllib stopped at, if it is one that word processors put in unseen."""
    place = re.search(r"line (\d+), column (\d+)", complaint)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    return "" if found.isascii() else f". The character there is {unicodedata.name(found, 'not ASCII')}."


def _flat_requirements(tables: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads a metric's name as nested tables when its quotes are left off."""
    flat: dict[str, Any] = {}
    for name, value in tables.items():
        nested = isinstance(value, dict) and value and all(isinstance(inner, dict | list) for inner in value.values())
        if nested and prefix.count(".") < _DEEPEST:
            flat |= _flat_requirements(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat
