"""`hil list`, `hil new`, `hil check` and `hil schema`."""

import sys
import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.errors import InputError, suggest
from scenarios.cli import options
from scenarios.loading.shipped import shipped


def list_scenarios() -> None:
    """Show the shipped scenarios."""
    from scenarios.loading.document import read_document

    width = max(map(len, shipped())) + 2
    for name, path in shipped().items():
        description = read_document(path).tables.get("description", "")
        print(textwrap.fill(description, 100, initial_indent=name.ljust(width), subsequent_indent=" " * width))


def new(
    name: Annotated[str, Argument(metavar="NAME", help="A name from `hil list`.")],
    file: Annotated[Path, Argument(metavar="FILE", help="The file to make. It must not exist.")],
) -> None:
    """Copy a shipped scenario, to edit."""
    if name not in shipped():
        raise InputError(f"no shipped scenario is named '{name}'. {suggest(name, shipped())}")
    try:
        with file.open("xb") as copy:
            copy.write(shipped()[name].read_bytes())
    except FileExistsError as error:
        raise InputError(f"{file} exists already, and is left as it is") from error
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from error
    print(f"Wrote {file}. Run it with: hil run {file}")


def check(
    scenario: options.ScenarioArgument,
    assignments: options.SetOption = None,
    metrics: Annotated[bool, Option("--metrics", help="List the metrics that a requirement can name.")] = False,
) -> None:
    """Validate a scenario and its recordings, without running it or opening a port."""
    from scenarios.assembly import assemble
    from scenarios.loading.document import parse_overrides
    from scenarios.loading.loader import load
    from scenarios.running.run import Run

    loaded = load(scenario, parse_overrides(assignments or []))
    names = Run(assemble(loaded)).metric_names
    if metrics:
        print("\n".join(names))
    requirements = sum(map(len, loaded.settings.requirements.values()))
    print(f"{scenario} is valid: {len(loaded.parts)} components, {requirements} requirements.")


def schema(
    markdown: Annotated[bool, Option("--markdown", help="Print the reference of every setting instead.")] = False,
) -> None:
    """Print the JSON Schema of scenario files, for an editor."""
    import json

    from scenarios.loading.reference import json_schema, reference_page

    text = reference_page() if markdown else json.dumps(json_schema(), indent=1) + "\n"
    sys.stdout.buffer.write(text.encode())
