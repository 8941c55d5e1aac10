"""`hil study`."""

import dataclasses
import importlib
from typing import Annotated

from typer import Argument, Option

from hil.errors import InputError, suggest
from scenarios.cli import options
from scenarios.studies.catalogue import STUDIES


def study(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Leave it out to list the studies.")] = None,
    runs: Annotated[
        int | None, Option(min=2, max=1_000_000, metavar="N", help="Monte Carlo runs of each case.")
    ] = None,
    seed: Annotated[int, Option(min=0, metavar="N")] = 1,
    out: options.OutOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Repeat a published experiment, with its figures beside ours."""
    if name is None:
        for known, (_, about) in STUDIES.items():
            print(f"{known:17}{about}")
        return
    if name not in STUDIES:
        raise InputError(f"no study is named '{name}'. {suggest(name, STUDIES)}")
    import msgspec

    from hil.compiled import announcing_compilation
    from hil.text import write_text
    from hil.timeline.writer import encode
    from scenarios.cli.terminal import console, say_compiling, status, table
    from scenarios.running.outputs import claim_folder
    from scenarios.studies.page import figures_table, study_page

    folder = out or options.new_folder(f"study-{name}")
    claim_folder(folder, overwrite, "report.html")
    with status.status(f"Running {name}"), announcing_compilation(say_compiling):
        done = importlib.import_module(STUDIES[name][0]).run(runs, seed)
    console.print(done.title, style="bold")
    for experiment in done.experiments:
        figures = figures_table(experiment)
        console.print(f"\n{experiment.title}", style="bold")
        console.print(table(figures.header, figures.rows))
    experiments = {e.title: [dataclasses.asdict(row) for row in e.rows] for e in done.experiments}
    summary = {"format": 1, "study": name, "seed": seed, "runs": runs, "experiments": experiments}
    write_text(folder / "summary.json", msgspec.json.format(encode(summary)).decode() + "\n")
    write_text(folder / "report.html", study_page(done, seed))
    console.print(f"\nReport: {folder / 'report.html'}", soft_wrap=True)
