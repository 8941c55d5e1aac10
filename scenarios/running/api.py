"""Running a scenario from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hil.errors import RunError
from scenarios.assembly import assemble
from scenarios.loading.loader import load
from scenarios.running.result import Result
from scenarios.running.run import Run


def run(
    scenario: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    speed: float | None = None,
    arm: bool = False,
    frames: bool = False,
) -> Result:
    """Run a scenario file or a shipped scenario, as `hil run` does.

    `overrides` maps dotted keys to values, like `--set`. Files are written only if there is an `out` folder.
    With `frames`, the timeline takes every frame too.
    A `speed` paces the run: 1 is real time. A failed requirement shows in the result. Bad input raises InputError,
    and a device or a component that fails raises RunError.
    """
    started = Run(assemble(load(scenario, overrides, seed), arm), speed, frames)
    return finished(started, started.execute(None if out is None else Path(out), overwrite))


def finished(done: Run, result: Result) -> Result:
    """`result`, unless the run stopped early: then the cause is raised."""
    if isinstance(done.cause, KeyboardInterrupt):
        raise done.cause
    if done.cause is not None:
        raise RunError(result.headline) from done.cause
    return result
