"""Localising a target from a small aircraft, and planning the flight for it (Ponda 2008)."""

from scenarios.studies.results import Study
from scenarios.studies.uav_planning import estimating, geometry

RUNS = 20


def run(runs: int | None, seed: int) -> Study:
    """Every experiment, with `runs` flights for each case that has noise, and three times as many for the first."""
    runs = runs or RUNS
    return Study(
        title="Localising a target from a UAV, and planning its path",
        source="S. S. Ponda, Trajectory Optimization for Target Localization Using Small Unmanned Aerial Vehicles, "
        "master's thesis, Massachusetts Institute of Technology, 2008",
        experiments=(
            estimating.still_target(3 * runs, seed),
            estimating.slow_targets(runs, seed),
            geometry.placement(),
            geometry.known_target(),
            geometry.harder_paths(),
            estimating.closed_loop(runs, seed),
            estimating.fast_target(runs, seed),
        ),
    )
