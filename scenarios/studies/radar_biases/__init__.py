"""The experiments of Taghavi (2016), chapter 2: radars' biases from their local tracks alone."""

from hil.component import random_stream
from scenarios.studies.radar_biases import experiments
from scenarios.studies.results import Study

RUNS = 100


def run(runs: int | None, seed: int) -> Study:
    runs = runs or RUNS
    few = max(runs // 10, 1)
    return Study(
        "Radars' biases from local tracks",
        "E. Taghavi, Bias estimation and sensor registration for target tracking, McMaster University, 2016, chapter 2",
        [
            experiments.two_radars(random_stream(seed, "two radars"), 2 * few),
            experiments.five_radars(random_stream(seed, "five radars"), runs),
            experiments.mixtures(random_stream(seed, "mixtures"), few),
            experiments.scales(random_stream(seed, "scales"), few),
            experiments.poor_links(random_stream(seed, "links"), few),
            experiments.drifting(random_stream(seed, "drift"), few),
        ],
    )
