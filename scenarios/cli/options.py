"""Arguments that mean the same in every command that takes them."""

import itertools
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.errors import InputError

ScenarioArgument = Annotated[str, Argument(metavar="SCENARIO", help="A scenario file, or a name from `hil list`.")]
SeedOption = Annotated[int | None, Option("--seed", metavar="N", help="Use this seed instead of the scenario's.")]
SetOption = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a setting, such as sensors.eo.rate_hz=60. `none` removes one."),
]
ArmOption = Annotated[bool, Option("--arm", help="Allow a real laser to emit.")]
RealtimeOption = Annotated[bool, Option("--realtime", help="Pace the run to the wall clock.")]
SpeedOption = Annotated[float | None, Option("--speed", metavar="X", help="Pace the run at X times real time.")]
JunitOption = Annotated[Path | None, Option("--junit", metavar="FILE", help="Write the verdicts as JUnit XML.")]
OutOption = Annotated[
    Path | None, Option("--out", metavar="DIR", help="Where to write. By default a new folder under runs/.")
]
OverwriteOption = Annotated[bool, Option("--overwrite", help="Replace what an earlier run left in the folder.")]


def new_folder(name: str) -> Path:
    """Make runs/NAME-1, or the first number that is free."""
    for number in itertools.count(1):
        folder = Path("runs") / f"{name}-{number}"
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"{folder}: cannot be made: {error.strerror}. Choose a folder with --out.") from error
        return folder
    raise AssertionError
