"""A campaign on two cores against the same campaign on one."""

import tempfile

from benchmarks.measuring import Figure, best_times
from scenarios.campaigns.api import campaign

_RUNS = 40


def measure() -> list[Figure]:
    digests = set()

    def work(jobs: int, runs: int = _RUNS) -> str:
        with tempfile.TemporaryDirectory() as folder:
            found = campaign("optical", runs=runs, jobs=jobs, out=folder)
        assert not found.stopped, found.headline
        return found.digest

    work(1, runs=1)  # Compiles the kernels, if they are not cached.
    one_s, two_s = best_times(lambda: digests.add(work(1)), lambda: digests.add(work(2)), rounds=2)
    assert len(digests) == 1, "the number of workers changed the results"
    detail = f"{_RUNS} rendered optical runs with worker start-up and the report: {one_s:.1f} s, {two_s:.1f} s"
    return [Figure("Campaign on two cores", one_s / two_s, "times one core", at_least=1.7, detail=detail)]
