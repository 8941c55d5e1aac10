"""Checks a scenario's tables against the settings of each kind, and the names in them against one another."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from hil.component import Component
from hil.errors import InputError, suggest
from hil.plugins import import_class, search_in
from hil.settings import Names, Settings
from scenarios.kinds import BASES, DEFAULT_KINDS, KINDS, SECTIONS, SOURCES
from scenarios.loading.document import Document, Key, Source, read_document
from scenarios.loading.explain import explain
from scenarios.loading.schema import ScenarioSettings
from scenarios.loading.shipped import find

Problems = list[tuple[Key, str]]

_MOST_PROBLEMS = 10
_LONGEST_NAME = 100


@dataclass(frozen=True)
class Part:
    """One component, not yet built."""

    section: str
    name: str
    kind: str
    component: type[Component]
    settings: Any


@dataclass(frozen=True)
class Scenario:
    """`parts` are by name, in the order in which to build them. The paths in `document` are absolute."""

    name: str
    settings: ScenarioSettings
    parts: dict[str, Part]
    document: Document


def load(scenario: str | Path, overrides: Mapping[str, Any] | None = None, seed: int | None = None) -> Scenario:
    """A scenario file or a shipped scenario, with dotted keys overridden."""
    path = find(scenario)
    return check(path.stem, overridden(read_document(path), overrides, seed))


def overridden(document: Document, overrides: Mapping[str, Any] | None, seed: int | None = None) -> Document:
    """`document` itself, after `--set` and `--seed`."""
    for key, value in (overrides or {}).items():
        document.override(key, value, Source("--set", Path.cwd()))
    if seed is not None:
        document.override("seed", seed, Source("--seed", Path.cwd()))
    return document


def check(name: str, document: Document, ready: Mapping[str, Part] | None = None) -> Scenario:
    """The scenario that a document describes. One InputError lists all that is wrong with it.

    The parts in `ready` stand in for the tables of those names, which are then not looked at.
    """
    problems: Problems = []
    settings = _validate(ScenarioSettings, document.tables, (), ("extends",), problems)
    parts: dict[str, Part] = {}
    sections: dict[str, str] = {}
    for section in SECTIONS if settings else ():
        for part_name in document.tables.get(section, {}):
            if cause := _name_problem(part_name, sections):
                problems.append(((section, part_name), cause))
                continue
            sections[part_name] = section
            if part := (ready or {}).get(part_name) or check_part(section, part_name, document, problems):
                parts[part_name] = part
    for part in parts.values():
        problems += _dangling_names(part, sections, parts)
    if problems:
        lines = list(dict.fromkeys(document.problem(key, cause) for key, cause in problems[:_MOST_PROBLEMS]))
        more = len(problems) - _MOST_PROBLEMS
        raise InputError("\n".join([*lines, *[f"... and {more} more"] * (more > 0)]))
    return Scenario(name, settings, parts, document)


def check_part(section: str, name: str, document: Document, problems: Problems) -> Part | None:
    """One table of the document as a part, or None with `problems` added to."""
    key, table = (section, name), document.tables[section][name]
    kind = table.get("kind", DEFAULT_KINDS.get(section))
    try:
        component = _component(section, kind, table, document.source_of((*key, "kind")).folder)
    except InputError as error:
        # A table with no kind is most often a slip in the name of one that it was meant to change.
        meant = get_close_matches(name, document.tables[section].keys() - {name}, 1, 0.5) if kind is None else []
        problems.append(((*key, "kind"), str(error) + "".join(f" Did you mean '{other}'?" for other in meant)))
        return None
    if ":" in str(table.get("protocol")):
        # A user's own driver may lie beside the scenario. Validation reports it if it cannot be imported.
        search_in(document.source_of((*key, "protocol")).folder)
    for field, info in component.Settings.model_fields.items():
        # A program's default folder is that of the file that gave its command, whichever file began the table.
        source = document.source_of((*key, field if field in table else "command"))
        if isinstance(info.default, Path):
            table.setdefault(field, info.default)
        is_path = Path in (info.annotation, *get_args(info.annotation)) and isinstance(table.get(field), str | Path)
        if is_path and (cause := _resolve(table, field, source.folder)):
            problems.append(((*key, field), cause))
            return None
    given = {field: value for field, value in table.items() if field != "kind"}
    settings = _validate(component.Settings, given, key, ("kind", *SOURCES.get(kind, ())), problems)
    return None if settings is None else Part(section, name, kind, component, settings)


def _validate(model: type[Settings], table: dict[str, Any], key: Key, also: tuple[str, ...], problems: Problems) -> Any:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problems += [((*key, *place), cause) for place, cause in explain(error, model, table, also)]
        return None


def _name_problem(name: str, sections: Mapping[str, str]) -> str | None:
    if name in sections:
        return f"this name is already used in [{sections[name]}]"
    if name == "clock":
        return "this name is kept for the bench clock's metrics"
    if not name.strip() or not name.isprintable() or "." in name or "/" in name or len(name) > _LONGEST_NAME:
        return f"a name is 1 to {_LONGEST_NAME} printable characters, with no dot or slash"
    return None


def _component(section: str, kind: object, table: Mapping[str, Any], folder: Path) -> type[Component]:
    if not isinstance(kind, str):
        raise InputError(f"{'is required' if kind is None else 'should be text'}. {suggest('', KINDS[section])}")
    if ":" in kind:
        component: type[Component] = import_class(kind, folder)
        if not issubclass(component, import_class(BASES[section])):
            raise InputError(f"'{kind}' must extend {BASES[section].replace(':', '.')}")
        return component
    if "." in kind:
        raise InputError(f"a class of your own is named with a colon, as in '{':'.join(kind.rsplit('.', 1))}'")
    if kind not in KINDS[section]:
        raise InputError(f"there is no kind '{kind}' of {section}. {suggest(kind, KINDS[section])}")
    sources = [reference for source, reference in SOURCES.get(kind, {}).items() if source in table]
    if len(sources) > 1:
        raise InputError("a device has a port or a recording, not both")
    return import_class(sources[0] if sources else KINDS[section][kind])


def _resolve(table: dict[str, Any], field: str, folder: Path) -> str | None:
    """Make a path absolute, and say what is wrong if nothing is there."""
    try:
        path = (folder / Path(table[field]).expanduser()).resolve()
        if not path.exists():
            nearby = [other.name for other in path.parent.glob("*")]
            return f"there is no file {path}. {suggest(path.name, nearby) if nearby else ''}".rstrip()
    except (OSError, ValueError, RuntimeError) as error:
        return f"cannot be read: {error}"
    table[field] = str(path)
    return None


def _dangling_names(part: Part, sections: Mapping[str, str], parts: Mapping[str, Part]) -> Iterator[tuple[Key, str]]:
    for field, info in type(part.settings).model_fields.items():
        key, value = (part.section, part.name, field), getattr(part.settings, field)
        names = [] if value is None else [value] if isinstance(value, str) else value
        for marker in (marker for marker in info.metadata if isinstance(marker, Names)):
            valid = [name for name, section in sections.items() if section in marker.sections and name != part.name]
            for name in names:
                if name not in valid:
                    yield key, f"'{name}' is not among the {' or '.join(marker.sections)}. {suggest(name, valid)}"
            if len(set(names)) < len(names):
                yield key, "names the same one twice"
    carriers = [part.name]
    while carriers[-1] in parts and (mount := getattr(parts[carriers[-1]].settings, "mount", None)):
        if mount in carriers:
            yield (
                (part.section, part.name, "mount"),
                f"the mounts go round in a circle: {' on '.join([*carriers, mount])}",
            )
            break
        carriers.append(mount)
