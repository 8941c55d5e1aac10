"""`hil run`."""

from enum import StrEnum
from typing import Annotated

from typer import Option

from scenarios.cli import options
from scenarios.cli.watching import ConsoleOption, PausedOption, PortOption, watching


class Overrun(StrEnum):
    catch_up = "catch_up"
    fail = "fail"


def run(
    scenario: options.ScenarioArgument,
    seed: options.SeedOption = None,
    assignments: options.SetOption = None,
    realtime: options.RealtimeOption = False,
    speed: options.SpeedOption = None,
    console: ConsoleOption = False,
    console_port: PortOption = 0,
    paused: PausedOption = False,
    on_overrun: Annotated[Overrun | None, Option(help="What a paced run does on missing a deadline.")] = None,
    arm: options.ArmOption = False,
    frames: Annotated[bool, Option("--frames", help="Record every frame in the timeline, as a JPEG.")] = False,
    junit: options.JunitOption = None,
    out: options.OutOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Run a scenario, record it and judge it."""
    from scenarios.assembly import assemble
    from scenarios.cli.terminal import check_junit, conclude, execute
    from scenarios.loading.document import parse_overrides
    from scenarios.loading.loader import load
    from scenarios.running.run import Run

    check_junit(junit)
    watched = watching(console, console_port, paused)
    overrides = parse_overrides(assignments or []) | ({"on_overrun": on_overrun.value} if on_overrun else {})
    assembly = assemble(load(scenario, overrides, seed), arm)
    started = Run(assembly, 1.0 if (realtime or console) and speed is None else speed, frames)
    conclude(started, execute(started, out, overwrite, watched), junit)
