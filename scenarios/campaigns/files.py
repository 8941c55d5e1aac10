"""Finds the files that a scenario needs beyond the bench itself: its recordings and the user's own modules."""

import ast
import contextlib
import hashlib
import os
import sys
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hil.errors import InputError
from hil.timeline.reader import TIMELINE
from scenarios.campaigns.journal import JOURNAL
from scenarios.loading.document import Key
from scenarios.loading.loader import Scenario

_BENCH = ("hil", "emulators", "estimators", "scenarios")
# A folder that holds one of these is a virtual environment, or the results of a campaign or a run.
_NOT_INPUTS = {"pyvenv.cfg", JOURNAL, TIMELINE}


def recordings(scenario: Scenario) -> dict[Key, Path]:
    """Every file or folder that a setting names, by the setting's key."""
    found: dict[Key, Path] = {}
    for part in scenario.parts.values():
        table = scenario.document.tables[part.section][part.name]
        found.update(_paths(part.settings, table, (part.section, part.name)))
    return found


def _paths(checked: Any, written: Any, key: Key) -> Iterator[tuple[Key, Path]]:
    if isinstance(checked, Path):
        if checked.exists():
            yield key, checked.absolute()
    elif isinstance(checked, BaseModel | dict) and isinstance(written, dict):
        for name, value in dict(checked).items():
            if name in written:
                yield from _paths(value, written[name], (*key, name))
    elif isinstance(checked, list | tuple) and isinstance(written, list):
        for index, pair in enumerate(zip(checked, written, strict=False)):
            yield from _paths(*pair, (*key, index))


def versions(scenario: Scenario) -> dict[Key, Any]:
    """For each of `recordings`, what changes if it does.

    A program's working folder holds its logs and much else, so there only what its command names is looked at.
    """
    found: dict[Key, Any] = {}
    for key, path in recordings(scenario).items():
        if key[2:] == ("folder",) and hasattr(settings := scenario.parts[str(key[1])].settings, "command"):
            found[key] = [fingerprint(file) for file in _program_files(settings.command or [], path)]
        else:
            found[key] = fingerprint(path)
    return found


def _program_files(command: list[str], folder: Path) -> list[Path]:
    files: dict[str, Path] = {}
    for word in command:
        with contextlib.suppress(OSError, ValueError):
            if (file := folder / word).is_file():
                files[word] = file
                for imported in _imports(file) if file.suffix == ".py" else ():
                    _gather(imported, file.parent, files)
            elif all(name.isidentifier() for name in word.split(".")):
                _gather(word, folder, files)
    return list(files.values())


def own_modules(scenario: Scenario) -> dict[str, Path]:
    """The source files of the user's own kinds and of what they import from beside them, by importable path."""
    found: dict[str, Path] = {}
    named = (text for part in scenario.parts.values() for text in (part.kind, getattr(part.settings, "protocol", "")))
    for name in (text.partition(":")[0] for text in named if isinstance(text, str) and ":" in text):
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and name != "__main__" and not {"site-packages", "dist-packages"} & set(Path(file).parts):
            depth = name.count(".") + (Path(file).stem == "__init__")
            _gather(name, Path(file).absolute().parents[depth], found)
    return found


def _gather(module: str, root: Path, found: dict[str, Path]) -> None:
    top = module.partition(".")[0]
    if top in _BENCH or top in sys.stdlib_module_names:
        return
    for file in sorted([*root.glob(f"{top}.py"), *root.glob(f"{top}/**/*.py")]):
        name = file.relative_to(root).as_posix()
        if name not in found:
            found[name] = file
            for imported in _imports(file):
                _gather(imported, root, found)


def _imports(file: Path) -> Iterator[str]:
    """Read from the source, since an import inside a method has not happened yet."""
    try:
        tree = ast.parse(content(file))
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


def files_in(path: Path) -> dict[str, Path]:
    """A file, or the files under a folder, by their paths from its parent.

    The folder may be the scenario's own, so hidden files, caches, virtual environments and results are left out.
    """
    if not path.is_dir():
        return {path.name: path}
    files: list[Path] = []
    seen: set[Path] = set()
    for place, folders, names in os.walk(path, followlinks=True):
        here = Path(place)
        if here.resolve() in seen or (here != path and not _NOT_INPUTS.isdisjoint(names)):
            folders.clear()
            continue
        seen.add(here.resolve())
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name != "__pycache__")
        files += [here / name for name in sorted(names) if not name.startswith(".") and (here / name).is_file()]
    return {file.relative_to(path.parent).as_posix(): file for file in files}


def content(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from error


def fingerprint(path: Path) -> str:
    """A hash of the names and contents in a file or folder, wherever it lies."""
    whole = hashlib.sha256()
    try:
        for name, file in files_in(path).items():
            status = file.stat()
            whole.update(ascii(name).encode() + _hashed(file, status.st_size, status.st_ctime_ns))
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from error
    return whole.hexdigest()


@lru_cache(maxsize=100_000)
def _hashed(file: Path, *_version: int) -> bytes:
    """Cached, because each case of a sweep names the same recordings."""
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").digest()
