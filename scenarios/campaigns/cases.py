"""The cases of a campaign: one scenario under each combination of swept values."""

import copy
import hashlib
import itertools
import json
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from hil.errors import InputError
from scenarios.assembly import assemble
from scenarios.campaigns.files import fingerprint, own_modules, recordings, versions
from scenarios.loading.document import Document, Key, Source, parse_value, read_document
from scenarios.loading.loader import Scenario, check, overridden
from scenarios.loading.shipped import find
from scenarios.running.run import Run

MOST_RUNS = 200_000


@dataclass(frozen=True)
class Case:
    """A checked scenario. `identity` changes with anything but the seed that could change a result."""

    values: dict[str, Any]
    scenario: Scenario
    recordings: dict[Key, Path]
    modules: dict[str, Path]
    identity: str
    live: bool
    """Whether it talks to the outside world as time passes."""

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={written(value)}" for key, value in self.values.items())


class Subject:
    """The scenario under test, read once, so that editing its file does not disturb a campaign."""

    def __init__(self, scenario: str | Path, overrides: Mapping[str, Any] | None, seed: int | None, arm: bool) -> None:
        path = find(scenario)
        self.name = path.stem
        self.arm = arm
        self._argument = str(scenario)
        self._overrides = {key: _plain(value) for key, value in (overrides or {}).items()}
        self._document = overridden(read_document(path), self._overrides, seed)

    def case(self, values: Mapping[str, Any], option: str) -> Case:
        """The scenario with `values` set, built once to find all bad input before any run. `option` is blamed."""
        document = copy.deepcopy(self._document)
        for key, value in values.items():
            if key == "seed":
                raise InputError(f"{option} seed: the seeds are set by --seed and --runs")
            document.override(key, value, Source(option, Path.cwd()))
        scenario = check(self.name, document)
        assembly = Run(assemble(scenario, self.arm)).assembly
        files, modules = recordings(scenario), own_modules(scenario)
        tables = with_values(document, versions(scenario)).tables
        tables = {key: value for key, value in tables.items() if key not in ("seed", "description")}
        facts = [metadata.version("hil-bench"), self.arm, tables, [fingerprint(path) for path in modules.values()]]
        identity = hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()[:32]
        return Case(dict(values), scenario, files, modules, identity, assembly.bench.paced)

    def grid(self, sweep: Mapping[str, Iterable[Any]], runs: int) -> list[Case]:
        """A case for each combination of the swept values. The last key varies fastest."""
        choices: dict[str, list[Any]] = {}
        total = runs
        for key, values in sweep.items():
            if isinstance(values, str) or not isinstance(values, Iterable):
                raise InputError(f"--sweep {key}: needs a list of values, not {values!r}")
            choices[key] = listed = [_plain(value) for value in values]
            if not listed or len(set(map(written, listed))) < len(listed):
                raise InputError(f"--sweep {key}: needs one or more values, each given once")
            total *= len(listed)
        if total > MOST_RUNS:
            raise InputError(f"--runs times the swept values makes {total:,} runs; the limit is {MOST_RUNS:,}")
        rows = itertools.product(*choices.values())
        return [self.case(dict(zip(choices, row, strict=True)), "--sweep") for row in rows]

    def command(self, case: Case, seed: int) -> str:
        """The shell command that repeats one run."""
        settings = {**self._overrides, **case.values}
        words = [word for key, value in settings.items() for word in ("--set", f"{key}={written(value)}")]
        return shlex.join(["hil", "run", self._argument, "--seed", str(seed), *words, *["--arm"] * self.arm])


def seeds_of(case: Case, runs: int) -> range:
    """Consecutive seeds, from the scenario's own."""
    first = case.scenario.settings.seed
    if type(runs) is not int or not 1 <= runs <= MOST_RUNS:
        raise InputError(f"--runs: must be a whole number from 1 to {MOST_RUNS:,}, not {runs}")
    if first + runs > 2**63:
        raise InputError(f"--seed: {runs} seeds from {first} go past the largest, 2**63 - 1")
    return range(first, first + runs)


def with_values(document: Document, values: Mapping[Key, Any]) -> Document:
    """A copy of `document` with some of its values replaced."""
    tables = copy.deepcopy(document.tables)
    for key, value in values.items():
        place: Any = tables
        for step in key[:-1]:
            place = place[step]
        place[key[-1]] = value
    return Document(tables, document.sources)


def parse_sweeps(options: Sequence[str]) -> dict[str, list[Any]]:
    """The `--sweep KEY=A,B,C` options of a command. A comma inside brackets or quotes belongs to its value."""
    sweeps: dict[str, list[Any]] = {}
    for option in options:
        key, _, text = option.partition("=")
        items, depth = [""], 0
        for token in re.findall(r'"(?:[^"\\]|\\.)*"|\'[^\']*\'|.', text, re.DOTALL):
            depth += (token in ("[", "{")) - (token in ("]", "}"))
            if token == "," and not depth:
                items.append("")
            else:
                items[-1] += token
        if depth or not all(item.strip() for item in items):
            raise InputError(f"--sweep {option}: write KEY=A,B,C, such as sensors.eo.rate_hz=15,30,60")
        if key.strip() in sweeps:
            raise InputError(f"--sweep {key}: is given twice; put all of its values in one list")
        sweeps[key.strip()] = [parse_value(item) for item in items]
    return sweeps


def written(value: Any) -> str:
    """A value as `--set` takes it."""
    return value if isinstance(value, str) and parse_value(value) == value else _toml(value)


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_toml(key)} = {_toml(inner)}' for key, inner in value.items())}}}"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _plain(value: Any) -> Any:
    """What TOML would have given, for the NumPy numbers, tuples and paths that Python callers pass."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    return str(value) if isinstance(value, Path) else value
