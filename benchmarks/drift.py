"""Whether a paced run has fallen behind the wall clock after ten minutes."""

import tempfile

import scenarios
from benchmarks.measuring import CIRCLING, Figure
from benchmarks.pacing import lateness


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        result = scenarios.run("optical", CIRCLING | {"duration_s": 600}, speed=1, out=folder)
    behind_ms = 1000 * (result.wall_s - result.sim_s)
    return [Figure("Wall time less bench time after ten minutes", behind_ms, "ms", at_most=10, detail=lateness(result))]
