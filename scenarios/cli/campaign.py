"""`hil campaign` and `hil margin`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from scenarios.cli import options

FirstSeedOption = Annotated[
    int | None, Option("--seed", metavar="N", help="The first seed. By default the scenario's.")
]
JobsOption = Annotated[int | None, Option("--jobs", metavar="N", help="Worker processes. By default one a core.")]
ClusterOption = Annotated[
    str | None, Option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler, such as tcp://host:8786.")
]
ResumeOption = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Where to write, or to resume. By default a new folder under runs/."),
]


def campaign(
    scenario: options.ScenarioArgument,
    runs: Annotated[int, Option(metavar="N", help="Seeds for each combination of swept values.")] = 100,
    sweeps: Annotated[
        list[str] | None,
        Option("--sweep", metavar="KEY=A,B,C", help="Try each of these values. Several sweeps make a grid."),
    ] = None,
    seed: FirstSeedOption = None,
    assignments: options.SetOption = None,
    pass_rate: Annotated[float, Option(metavar="P", help="The part of each case's runs that must pass.")] = 1.0,
    require_consistency: Annotated[
        bool, Option("--require-consistency", help="Fail if an estimator is over- or under-confident.")
    ] = False,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    arm: options.ArmOption = False,
    out: ResumeOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Run many seeds over a grid of settings, and judge them together."""
    from scenarios.campaigns import api
    from scenarios.campaigns.cases import parse_sweeps
    from scenarios.cli.campaign_terminal import conclude_campaign, watched
    from scenarios.loading.document import parse_overrides

    overrides, sweep = parse_overrides(assignments or []), parse_sweeps(sweeps or [])
    with watched("campaign", scenario, out) as (folder, progress):
        found = api.campaign(
            scenario,
            overrides,
            runs=runs,
            sweep=sweep,
            seed=seed,
            pass_rate=pass_rate,
            require_consistency=require_consistency,
            jobs=jobs,
            cluster=cluster,
            out=folder,
            overwrite=overwrite,
            arm=arm,
            progress=progress,
        )
    conclude_campaign(found)


def margin(
    scenario: options.ScenarioArgument,
    key: Annotated[str, Argument(metavar="KEY", help="The setting to vary, such as sensors.eo.latency_s.")],
    low: Annotated[float, Argument(metavar="LOW", help="Its least value.")],
    high: Annotated[float, Argument(metavar="HIGH", help="Its greatest value.")],
    runs: Annotated[int, Option(metavar="N", help="Seeds at each value, the same ones every time.")] = 40,
    pass_rate: Annotated[float, Option(metavar="P", help="The level below which the pass rate has fallen.")] = 0.9,
    points: Annotated[int, Option(metavar="N", help="Values in the first scan of the range.")] = 7,
    tolerance: Annotated[
        float | None, Option(metavar="X", help="How narrow to make the interval. By default 2% of the margin.")
    ] = None,
    seed: FirstSeedOption = None,
    assignments: options.SetOption = None,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    arm: options.ArmOption = False,
    out: ResumeOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Find the value of a setting at which the requirements stop holding."""
    from scenarios.campaigns import api
    from scenarios.cli.campaign_terminal import conclude_margin, watched
    from scenarios.loading.document import parse_overrides

    overrides = parse_overrides(assignments or [])
    with watched("margin", scenario, out) as (folder, progress):
        found = api.margin(
            scenario,
            key,
            low,
            high,
            overrides,
            runs=runs,
            seed=seed,
            pass_rate=pass_rate,
            points=points,
            tolerance=tolerance,
            jobs=jobs,
            cluster=cluster,
            out=folder,
            overwrite=overwrite,
            arm=arm,
            progress=progress,
        )
    conclude_margin(found)
