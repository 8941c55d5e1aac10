"""Turns pydantic's errors into sentences about a scenario's keys."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from hil.errors import suggest
from scenarios.loading.document import Key

_PLAIN = {
    "missing": "is required",
    "float_type": "should be a number",
    "finite_number": "should be a finite number",
    "int_type": "should be a whole number",
    "bool_type": "should be true or false",
    "string_type": "should be text in quotes",
    "path_type": "should be a file name in quotes",
    **dict.fromkeys(("dict_type", "model_type"), "should be a table, such as { key = 1 }"),
    **dict.fromkeys(("tuple_type", "list_type"), "should be a list in square brackets"),
}


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models_in(inner)


def _keys_at(model: type[BaseModel], place: Key) -> list[str]:
    for part in place:
        if part in model.model_fields:
            model = next(_models_in(model.model_fields[str(part)].annotation), model)
    return list(model.model_fields)


def _written_key(place: Key, table: Any) -> Key:
    """`place` without the steps that pydantic adds: a union's branch, or the list put around a single value."""
    key: Key = ()
    for depth, part in enumerate(place, 1):
        if (isinstance(table, dict) and part in table) or (isinstance(table, list) and part in range(len(table))):
            key, table = (*key, part), table[part]  # type: ignore[index]
        elif depth == len(place) and isinstance(table, dict) and isinstance(part, str):
            key += (part,)
    return key


def explain(
    error: ValidationError, model: type[BaseModel], table: dict[str, Any], other_keys: Sequence[str] = ()
) -> Iterator[tuple[Key, str]]:
    """Each key of `table` that is wrong, and why. `other_keys` are also offered in place of an unknown one."""
    details = error.errors()
    offered = ""
    # A misspelt key is also a missing one, and saying so once is enough.
    for detail in sorted(details, key=lambda detail: detail["type"] != "extra_forbidden"):
        place, kind, given = detail["loc"], detail["type"], detail["input"]
        key = _written_key(place, table)
        if kind == "extra_forbidden":
            hint = suggest(str(place[-1]), [*_keys_at(model, place[:-1]), *(other_keys if len(place) == 1 else ())])
            offered += hint
            yield key, f"unknown key. {hint}"
        elif kind == "missing" and isinstance(place[-1], int):
            yield key, f"has too few values: {given}"
        elif kind == "missing":
            if f"'{place[-1]}'" not in offered:
                yield key, _PLAIN[kind]
        elif kind == "value_error":
            cause = str(detail["ctx"]["error"])
            named, _, rest = cause.partition(": ")
            yield ((*key, named), rest) if named in _keys_at(model, place) else (key, cause)
        elif kind == "literal_error" and isinstance(given, str) and "'" in detail["msg"]:
            choices = re.findall(r"'([^']*)'", detail["msg"])
            yield key, f"'{given}' is not a choice. {suggest(given, choices)}"
        elif kind in ("too_long", "too_short"):
            limit = detail["ctx"].get("max_length", detail["ctx"].get("min_length"))
            yield key, f"takes {'at most' if kind == 'too_long' else 'at least'} {limit}, not {len(given)}"
        else:
            cause = _PLAIN.get(kind, detail["msg"].removeprefix("Input "))
            yield key, f"{cause}, not {str(given).lower() if isinstance(given, bool) else repr(given)[:60]}"
