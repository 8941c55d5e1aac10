"""The JSON Schema and the reference page of scenario files, both made from the settings themselves."""

import inspect
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from pydantic.json_schema import models_json_schema

from hil.plugins import import_class
from scenarios.kinds import BASES, DEFAULT_KINDS, KINDS, SECTIONS, SOURCES
from scenarios.loading.document import REMOVE
from scenarios.loading.schema import ScenarioSettings

Schema = dict[str, Any]

_WORDS = {"number": "number", "integer": "whole number", "string": "text", "boolean": "true or false"}


class _Variant(NamedTuple):
    """A kind, or what a kind becomes when its table has the key `source`."""

    section: str
    kind: str
    source: str | None
    component: Any


def _variants() -> Iterator[_Variant]:
    for section, kinds in KINDS.items():
        for kind, reference in kinds.items():
            yield _Variant(section, kind, None, import_class(reference))
            for source, other in SOURCES.get(kind, {}).items():
                yield _Variant(section, kind, source, import_class(other))


def _schemas(models: list[Any]) -> tuple[dict[Any, Schema], dict[str, Schema]]:
    """Each model's schema, and all the definitions by name."""
    references, whole = models_json_schema([(model, "validation") for model in dict.fromkeys(models)])
    definitions = whole["$defs"]
    return {model: definitions[_name(reference)] for (model, _), reference in references.items()}, definitions


def _name(reference: Schema) -> str:
    return str(reference["$ref"].rpartition("/")[2])


def json_schema() -> Schema:
    """No key is required, because a file that extends another may give any part of a table."""
    variants = list(_variants())
    schemas, definitions = _schemas([ScenarioSettings, *(variant.component.Settings for variant in variants)])
    removal = {"const": REMOVE}
    for definition in definitions.values():
        definition.pop("required", None)
        for key, value in definition.get("properties", {}).items():
            about = {"description": value.pop("description")} if "description" in value else {}
            definition["properties"][key] = {"anyOf": [value, removal], **about}
    top = dict(schemas[ScenarioSettings]["properties"])
    top["extends"] = {"type": "string", "description": "A file or a shipped scenario to start from."}
    for section in SECTIONS:
        cases = []
        for kind in KINDS[section]:
            keys: Schema = {"kind": True}
            for variant in variants:
                keys |= schemas[variant.component.Settings]["properties"] if variant.kind == kind else {}
            named = [] if DEFAULT_KINDS.get(section) == kind else ["kind"]
            chosen = {"properties": {"kind": {"const": kind}}, "required": named}
            cases.append({"if": chosen, "then": {"properties": keys, "additionalProperties": False}})
        kinds = {"anyOf": [{"enum": list(KINDS[section])}, {"type": "string", "pattern": ":"}]}
        table = {"type": "object", "properties": {"kind": kinds}, "allOf": cases}
        top[section] = {"type": "object", "additionalProperties": {"anyOf": [table, removal]}}
    used = json.dumps([top, definitions])
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "hil-bench scenario",
        "type": "object",
        "required": ["format"],
        "properties": top,
        "additionalProperties": False,
        "$defs": {name: definition for name, definition in definitions.items() if f'/{name}"' in used},
    }


def reference_page() -> str:
    """Each key is listed once: with its section if every kind there has it, and otherwise with its kind."""
    variants = list(_variants())
    common = {section: import_class(BASES[section]).Settings for section in ("sensors", "faults", "estimators")}
    schemas, definitions = _schemas([ScenarioSettings, *common.values(), *(v.component.Settings for v in variants)])
    nested: dict[str, None] = {}
    lines = [
        "# Settings",
        "Every key of a scenario file. `hil schema --markdown` makes this page from the code, and "
        "[scenarios.md](scenarios.md) says how the keys fit together.",
        "## Top level",
        _table(schemas[ScenarioSettings], dict.fromkeys(SECTIONS), nested),
    ]
    for section in SECTIONS:
        lines.append(f"## [{section}]")
        shared = schemas[common[section]]["properties"] if section in common else {}
        if shared:
            lines += ["Every kind takes these, unless it says otherwise.", _table(schemas[common[section]], {}, nested)]
        listed = shared
        for _, kind, source, component in (variant for variant in variants if variant.section == section):
            schema = schemas[component.Settings]
            known = listed if source else shared
            lacks = ", ".join(f"`{key}`" for key in known if key not in schema["properties"])
            summary = " ".join((inspect.getdoc(component) or "").split("\n\n")[0].split())
            lines.append(f"#### `{kind}` with `{source}`" if source else f"### `{kind}`")
            lines.append(summary + (f" It takes no {lacks}." if lacks else ""))
            lines.append(_table(schema, known, nested))
            listed = listed if source else schema["properties"]
    lines.append("## Inner tables")
    done: set[str] = set()
    while waiting := [name for name in nested if name not in done]:
        done.add(waiting[0])
        about = " ".join(definitions[waiting[0]].get("description", "").split())
        lines += [f"### {waiting[0]}", about, _table(definitions[waiting[0]], {}, nested)]
    return "\n\n".join(filter(None, lines)) + "\n"


def _table(schema: Schema, known: Schema, nested: dict[str, None]) -> str:
    rows = []
    for key, value in schema.get("properties", {}).items():
        if key not in known or known[key] not in (None, value):
            default = "" if value.get("default") is None else f"`{json.dumps(value['default'])}`"
            default = "required" if key in schema.get("required", ()) else default
            about = " ".join(value.get("description", "").split()).replace("|", "\\|")
            rows.append(f"| `{key}` | {_type(value, nested)} | {default} | {about} |")
    return "\n".join(["| Key | Type | Default | Meaning |", "|---|---|---|---|", *rows]) if rows else ""


def _type(schema: Schema, nested: dict[str, None]) -> str:
    """A value's type in words. The inner tables met are added to `nested`."""
    if "$ref" in schema:
        nested[_name(schema)] = None
        return f"[{_name(schema)}](#{_name(schema).lower()})"
    if "anyOf" in schema:
        kinds = list(dict.fromkeys(_type(one, nested) for one in schema["anyOf"] if one.get("type") != "null"))
        return " or ".join(kinds) if len(kinds) <= 3 else "values"
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in schema.get("enum") or [schema["const"]])
    if "prefixItems" in schema:
        return f"{len(schema['prefixItems'])} × {_type(schema['prefixItems'][0], nested)}"
    if schema.get("type") == "array":
        return f"list of {_type(schema['items'], nested)}"
    if isinstance(inner := schema.get("additionalProperties"), dict):
        return f"table of {_type(inner, nested)}"
    return "file" if schema.get("format") == "path" else _WORDS.get(schema.get("type", ""), "any")
