"""The experiments of Rea (2000) on tracking with two imagers and a single laser range."""

from hil.component import random_stream
from scenarios.studies.results import Study
from scenarios.studies.single_range import fusing, manoeuvring, smoothing

RUNS = 1000


def run(runs: int | None, seed: int) -> Study:
    """The experiments that go frame by frame, or that fit every bearing, take a fraction of `runs`."""
    plan = (
        (smoothing.known_positions, 5),
        (smoothing.filtered_start, 5),
        (smoothing.one_range, 5),
        (smoothing.passive_ranging, 5),
        (fusing.smoothers, 1),
        (fusing.parallel_filters, 5),
        (fusing.pointing_errors, 3),
        (manoeuvring.speeding, 33),
        (manoeuvring.turning, 33),
    )
    return Study(
        "One range, two imagers",
        "T. A. Rea, Bearings-only tracking using data fusion and instrumental variables, 2000",
        [
            experiment(max((runs or RUNS) // divisor, 1), random_stream(seed, experiment.__name__))
            for experiment, divisor in plan
        ],
    )
