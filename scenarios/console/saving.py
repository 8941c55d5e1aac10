"""A run's tables as a scenario file."""

import itertools
from pathlib import Path
from typing import Any

from hil.plugins import import_extra
from hil.text import write_text


def scenario_text(tables: dict[str, Any]) -> str:
    """It extends nothing and its paths are absolute, so it runs from any folder."""
    return str(import_extra("tomli_w", "console").dumps(_without_nones(tables)))


def save_scenario(tables: dict[str, Any], folder: Path) -> Path:
    """As console-1.toml, or the first number that is free: an earlier one may be the scenario that is running."""
    paths = (folder / f"console-{number}.toml" for number in itertools.count(1))
    path = next(path for path in paths if not path.exists())
    write_text(path, scenario_text(tables))
    return path


def _without_nones(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nones(inner) for key, inner in value.items() if inner is not None}
    return [_without_nones(inner) for inner in value] if isinstance(value, list | tuple) else value
