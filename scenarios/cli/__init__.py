"""The `hil` command. Its modules import the bench only when a command runs, so that help is instant."""

import os
import signal
import sys

import typer

from hil.errors import InputError, RunError
from scenarios.cli import campaign, emulate, library, probe, replay, running, study

app = typer.Typer(
    help="A hardware-in-the-loop test bench for camera, laser and radar trackers. Start with: hil run optical",
    epilog="Exit status: 0 all requirements met, 1 a requirement failed, 2 bad input, 3 a device or the run failed, "
    "130 interrupted.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(running.run)
app.command("list")(library.list_scenarios)
app.command()(library.new)
app.command()(library.check)
app.command()(replay.replay)
app.command()(replay.export)
app.command()(campaign.campaign)
# LOW may be negative, and would otherwise be taken for an option.
app.command(context_settings={"ignore_unknown_options": True})(campaign.margin)
app.command()(library.schema)
app.command()(study.study)
app.command()(emulate.emulate)
app.command()(probe.probe)


def main() -> None:
    # The matrices here are tiny, and a BLAS that spins up threads for them only steals the clock's core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Leaving by an exception lets every command make its devices safe.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="hil")
    except Exception as error:
        if os.environ.get("HIL_TRACEBACK"):
            raise
        from hil.plugins import where_raised

        expected = isinstance(error, InputError | RunError)
        cause = str(error) if expected else f"{where_raised(error)}\nSet HIL_TRACEBACK=1 to see the traceback."
        print(f"error: {cause}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
