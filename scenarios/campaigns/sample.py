"""The runs of one case, and what they add up to."""

import dataclasses
import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hil.frames import Array
from scenarios.campaigns.cases import Case, Subject
from scenarios.campaigns.statistics import Comparison, Consistency, compare, consistency, pass_interval
from scenarios.campaigns.trial import STEPS, Outcome
from scenarios.running.result import Result
from scenarios.scoring.requirements import Verdict

# Stands among the requirements for runs that ended early.
FINISHES = "the run finishes"


class Sample:
    """Every seed at one set of swept `values`. `results` are in the order of the seeds."""

    def __init__(self, subject: Subject, case: Case, outcomes: Sequence[Outcome]) -> None:
        self.values = case.values
        self.label = case.label
        self.results = [outcome.result for outcome in outcomes]
        self.passes = sum(result.passed for result in self.results)
        self.pass_rate = self.passes / len(outcomes)
        self.pass_interval = pass_interval(self.passes, len(outcomes))
        self._subject, self._case = subject, case
        self._curves = [outcome.curves for outcome in outcomes if not outcome.result.stopped]

    def command(self, seed: int) -> str:
        """The shell command that repeats one of its runs."""
        return self._subject.command(self._case, seed)

    def metric(self, name: str) -> Array:
        """A metric's value in each run, NaN where it has none or the run stopped early."""
        return np.array([math.nan if run.stopped else run.metrics.get(name, math.nan) for run in self.results])

    @cached_property
    def consistency(self) -> dict[str, Consistency]:
        """For each estimator that publishes tracks."""
        return {name: consistency(self._rows(name)[2], size) for name, size in self._dimensions.items()}

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """Each pair of estimators, seed by seed."""
        found = []
        for first, second in itertools.combinations(self._dimensions, 2):
            differences = self.metric(f"{first}.position_rmse_m") - self.metric(f"{second}.position_rmse_m")
            # A horizontal error and one in three dimensions are not the same measure.
            if np.isfinite(differences).any() and self._dimensions[first] == self._dimensions[second]:
                found.append(compare(first, second, differences[np.isfinite(differences)].tolist()))
        return found

    @cached_property
    def _dimensions(self) -> dict[str, int]:
        return {name: curves.dimensions for run in self._curves[:1] for name, curves in run.items()}

    def _rows(self, name: str) -> Array:
        return np.stack([run[name].rows for run in self._curves], axis=1)


def histories(sample: Sample) -> tuple[Array, dict[str, tuple[int, Array]]]:
    """The middle of each step in seconds; and each estimator's dimensions, and its `Curves.rows` by run."""
    settings = sample._case.scenario.settings
    edges = np.linspace(
        max(settings.score_from_s or 0.0, settings.start_s), settings.start_s + settings.duration_s, STEPS + 1
    )
    return (edges[1:] + edges[:-1]) / 2, {name: (size, sample._rows(name)) for name, size in sample._dimensions.items()}


def requirement_name(verdict: Verdict) -> str:
    return f"{verdict.subject} {verdict.limits}"


def verdicts(sample: Sample) -> dict[str, list[Verdict]]:
    """Each requirement's verdicts, from the runs that finished."""
    found: dict[str, list[Verdict]] = {}
    for result in sample.results:
        for verdict in () if result.stopped else result.requirements:
            found.setdefault(requirement_name(verdict), []).append(verdict)
    return found


def breakages(sample: Sample) -> Counter[str]:
    """How many runs failed each requirement."""
    counts = Counter({name: sum(not verdict.passed for verdict in own) for name, own in verdicts(sample).items()})
    counts[FINISHES] = sum(result.stopped is not None for result in sample.results)
    return +counts


def _excess(verdict: Verdict) -> float:
    """How far beyond its nearer limit a value is, as a part of that limit. It is negative inside the limits."""
    if verdict.value is None:
        return math.inf
    limits = [(sign, limit) for sign, limit in ((-1, verdict.min), (1, verdict.max)) if limit is not None]
    return max(sign * (verdict.value - limit) / (abs(limit) or 1.0) for sign, limit in limits)


def worst_first(samples: Iterable[Sample]) -> list[tuple[Sample, Result]]:
    """Runs that stopped, then by how they stand against their limits, then by position error."""

    def badness(entry: tuple[Sample, Result]) -> tuple[bool, list[float], float]:
        result = entry[1]
        # Runs that tie on their worst requirement, as on a fraction that is always 1, are ranked by the next.
        excesses = sorted(map(_excess, result.requirements), reverse=True)
        return result.stopped is not None, excesses, max(position_errors(result).values(), default=0.0)

    return sorted(((sample, result) for sample in samples for result in sample.results), key=badness, reverse=True)


def position_errors(result: Result) -> dict[str, float]:
    return {name: value for name, value in result.metrics.items() if name.endswith(".position_rmse_m")}


def metric_names(samples: Iterable[Sample]) -> list[str]:
    """Those that any run has, grouped by component."""
    names = dict.fromkeys(name for sample in samples for result in sample.results for name in result.metrics)
    components = list(dict.fromkeys(name.partition(".")[0] for name in names))
    return sorted(names, key=lambda name: components.index(name.partition(".")[0]))


def digest(samples: Iterable[Sample]) -> str:
    """SHA-256 over every run's seed, digest and verdict, in the order of the cases and the seeds."""
    lines = (f"{run.seed} {run.digest} {run.passed}\n" for sample in samples for run in sample.results)
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def spread(values: Array) -> dict[str, float] | None:
    """The statistics of the values that there are."""
    known = values[np.isfinite(values)]
    if not known.size:
        return None
    levels = np.percentile(known, [0, 5, 50, 95, 100]).tolist()
    named = dict(zip(("min", "p5", "median", "p95", "max"), levels, strict=True))
    return {"runs": known.size, "mean": float(known.mean()), **named}


def described(sample: Sample) -> dict[str, Any]:
    """A sample's entry in summary.json."""
    return {
        "values": sample.values,
        "runs": len(sample.results),
        "passes": sample.passes,
        "pass_rate": sample.pass_rate,
        "pass_interval": sample.pass_interval,
        "broken": dict(breakages(sample)),
        "consistency": {
            name: {"passed": finding.passed, **dataclasses.asdict(finding)}
            for name, finding in sample.consistency.items()
        },
        "comparisons": [{**dataclasses.asdict(pair), "better": pair.better} for pair in sample.comparisons],
        "metrics": {name: spread(sample.metric(name)) for name in metric_names([sample])},
    }
