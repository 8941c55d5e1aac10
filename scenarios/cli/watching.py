"""The options with which `hil run` and `hil replay` are watched in a browser."""

from typing import Annotated, NamedTuple

from typer import Option

from hil.errors import InputError

ConsoleOption = Annotated[bool, Option("--console", help="Pace the run, and serve a live page that injects faults.")]
PortOption = Annotated[
    int, Option("--console-port", metavar="N", min=0, max=65535, help="The console's port; 0 takes a free one.")
]
PausedOption = Annotated[bool, Option("--paused", help="With --console, wait at the start until resumed there.")]


class Watching(NamedTuple):
    port: int
    paused: bool


def watching(console: bool, port: int, paused: bool) -> Watching | None:
    """None for a run with no console."""
    if not console and (port or paused):
        raise InputError(f"{'--paused' if paused else '--console-port'} needs --console")
    return Watching(port, paused) if console else None
