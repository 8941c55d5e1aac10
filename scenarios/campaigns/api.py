"""Campaigns and margin searches from Python."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.errors import InputError
from scenarios.campaigns.cases import Case, Subject, seeds_of
from scenarios.campaigns.products import write_products
from scenarios.campaigns.report.campaign_page import campaign_page
from scenarios.campaigns.report.margin_page import margin_page
from scenarios.campaigns.results import Campaign, Margin
from scenarios.campaigns.runner import Means, Progress, running
from scenarios.campaigns.sample import Sample, breakages
from scenarios.campaigns.search import Search

_MOST_POINTS = 1000


def campaign(
    scenario: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    runs: int = 100,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    seed: int | None = None,
    pass_rate: float = 1.0,
    require_consistency: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    arm: bool = False,
    progress: Progress | None = None,
) -> Campaign:
    """Run `runs` seeds at each combination of the values in `sweep`, as `hil campaign` does.

    Files are written only if there is an `out` folder, and the runs already finished in it are not repeated.
    `progress` is called with the runs finished and the runs in all. Runs that fail or stop show in the result.
    Bad input raises InputError, and a device or a cluster that cannot be reached raises RunError.
    """
    began, folder = time.perf_counter(), None if out is None else Path(out)
    if not 0 <= pass_rate <= 1:
        raise InputError(f"--pass-rate: must be from 0 to 1, not {pass_rate:g}")
    subject = Subject(scenario, overrides, seed, arm)
    cases = subject.grid(sweep or {}, runs)
    seeds = seeds_of(cases[0], runs)
    with running("campaign", cases, Means(jobs, cluster, folder, overwrite, arm, progress)) as runner:
        samples = [Sample(subject, *pair) for pair in zip(cases, runner.outcomes(cases, seeds), strict=True)]
    wall_s = time.perf_counter() - began
    found = Campaign(subject.name, samples, pass_rate, runner.reused, wall_s, folder, require_consistency)
    if folder is not None:
        names = ("passed", "passes", "pass_rate", "level", "consistent", "stopped", "reused", "wall_s")
        write_products(folder, samples, {name: getattr(found, name) for name in names}, campaign_page(found))
    return found


def margin(
    scenario: str | Path,
    key: str,
    low: float,
    high: float,
    overrides: Mapping[str, Any] | None = None,
    *,
    runs: int = 40,
    seed: int | None = None,
    pass_rate: float = 0.9,
    points: int = 7,
    tolerance: float | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    arm: bool = False,
    progress: Progress | None = None,
) -> Margin:
    """Find the value of the setting `key` at which the pass rate falls below `pass_rate`, as `hil margin` does.

    It scans `points` values from `low` to `high` with the same seeds at each, and narrows the first crossing to
    `tolerance`. The rest is as for `campaign`.
    """
    began, folder = time.perf_counter(), None if out is None else Path(out)
    _check_search(low, high, pass_rate, points, tolerance)
    subject = Subject(scenario, overrides, seed, arm)
    ends = _ends(subject, key, low, high)
    if not ends[0].scenario.settings.requirements:
        raise InputError(f"{scenario}: has no [requirements], so no value of {key} can fail")
    seeds = seeds_of(ends[0], runs)
    tried: dict[float, Sample] = {}
    with running("margin", ends, Means(jobs, cluster, folder, overwrite, arm, progress)) as runner:

        def trial(values: Sequence[float]) -> list[list[bool]]:
            cases = [subject.case({key: value}, "margin") for value in values]
            for case, outcomes in zip(cases, runner.outcomes(cases, seeds), strict=True):
                tried[case.values[key]] = Sample(subject, case, outcomes)
            return [[result.passed for result in tried[value].results] for value in values]

        low, high = (case.values[key] for case in ends)
        crossing = Search(trial, pass_rate, tolerance, isinstance(low, int)).crossing(low, high, points)
    samples = [tried[value] for value in sorted(tried)]
    best = max(samples, key=lambda sample: sample.pass_rate)
    blamed = tried[crossing.interval[1]] if crossing.interval else best
    counts = breakages(blamed) if blamed.pass_rate < pass_rate else {}
    broke_first = [name for name, count in counts.items() if count == max(counts.values())]
    wall_s = time.perf_counter() - began
    found = Margin(
        subject.name, samples, pass_rate, runner.reused, wall_s, folder, key, broke_first=broke_first, **vars(crossing)
    )
    if folder is not None:
        names = ("key", "level", "value", "interval", "confidence_interval", "broke_first", "monotonic", "notes")
        findings = {name: getattr(found, name) for name in (*names, "passed", "stopped", "reused", "wall_s")}
        write_products(folder, samples, findings, margin_page(found))
    return found


def _check_search(low: float, high: float, pass_rate: float, points: int, tolerance: float | None) -> None:
    if not (math.isfinite(high - low) and low < high):
        raise InputError(f"LOW and HIGH must be finite numbers with LOW the lesser, not {low:g} and {high:g}")
    if not 0 < pass_rate <= 1:
        raise InputError(f"--pass-rate: must be above 0 and at most 1, not {pass_rate:g}")
    if not 2 <= points <= _MOST_POINTS:
        raise InputError(f"--points: must be from 2 to {_MOST_POINTS}, not {points}")
    if tolerance is not None and not tolerance > 0:
        raise InputError(f"--tolerance: must be above 0, not {tolerance:g}")


def _ends(subject: Subject, key: str, low: float, high: float) -> list[Case]:
    """The cases at the ends of the range. Their values are ints if the setting takes nothing else."""
    if float(low).is_integer() and float(high).is_integer():
        whole = [subject.case({key: int(value)}, "margin") for value in (low, high)]
        try:
            subject.case({key: low + 0.5}, "margin")
        except InputError:
            return whole
    return [subject.case({key: float(value)}, "margin") for value in (low, high)]
