"""Tables and charts that the pages and the terminal share."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.frames import Array
from scenarios.campaigns.cases import written
from scenarios.campaigns.sample import Sample, breakages, position_errors, spread, worst_first
from scenarios.charts import Series
from scenarios.kinds import SECTIONS
from scenarios.pages import Block, Note, Section, Table, Tone
from scenarios.running.result import Result, shown

GREY = 7
_WORST_RUNS = 10
_MOST_WARNINGS = 8


def percent(fraction: float) -> str:
    """It never rounds to all or none."""
    return f"{100 * fraction:.{3 if fraction < 0.999 else 6}g}%"


def between(interval: tuple[float, float] | None) -> str:
    return "too few runs" if interval is None else f"{shown(interval[0])} to {shown(interval[1])}"


def headings(sample: Sample) -> list[str]:
    """The swept keys, less their sections: a component's name is enough to find it."""
    return [key.partition(".")[2] if key.partition(".")[0] in SECTIONS else key for key in sample.values]


def swept(sample: Sample) -> list[str]:
    return [written(value) for value in sample.values.values()]


def pass_table(samples: Sequence[Sample], level: float) -> Table:
    rows = [
        (
            *swept(sample),
            f"{sample.passes} of {len(sample.results)}",
            " to ".join(map(percent, sample.pass_interval)),
            "; ".join(f"{name} ({count})" for name, count in breakages(sample).most_common()),
            percent(sample.pass_rate),
        )
        for sample in samples
    ]
    tones: list[Tone] = ["good" if sample.pass_rate >= level else "bad" for sample in samples]
    return Table((*headings(samples[0]), "Passed", "95% interval", "Broken (runs)", "Pass rate"), rows, tones)


def warnings_of(samples: Sequence[Sample]) -> list[str]:
    """The commonest warnings of the runs. Those that differ only in their figures count as one."""
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for result in (result for sample in samples for result in sample.results):
        for warning in result.warnings:
            form = "".join(letter for letter in warning if not letter.isdigit())
            counts[form] += 1
            examples.setdefault(form, f"Seed {result.seed}: {warning}")
    found = [f"{examples[form]} ({count} in all)" for form, count in counts.most_common(_MOST_WARNINGS)]
    digests = [[result.digest for result in sample.results if not result.stopped] for sample in samples]
    if alike := sum(len(own) > 1 and len(set(own)) == 1 for own in digests):
        where = f" in {alike} of {len(samples)} cases" * (len(samples) > 1)
        found.insert(0, f"The seed changed nothing{where}, so intervals and consistency verdicts mean nothing there.")
    return found


def _standing(result: Result) -> str:
    """Why a run failed, or else the figures by which it was ranked."""
    figures = {verdict.subject: verdict.value for verdict in result.requirements} or position_errors(result)
    return "; ".join(result.failures or [f"{name} is {shown(value)}" for name, value in figures.items()])


def worst_section(title: str, samples: Sequence[Sample]) -> Section:
    ranked = worst_first(samples)
    rows = [
        (str(run.seed), _standing(run), sample.command(run.seed), "passed" if run.passed else "FAILED")
        for sample, run in ranked[:_WORST_RUNS]
    ]
    tones: list[Tone] = ["good" if run.passed else "bad" for _, run in ranked[:_WORST_RUNS]]
    blocks: list[Block] = [Table(("Seed", "Why", "To repeat it", "Verdict"), rows, tones)] if rows else []
    if more := sum(not run.passed for _, run in ranked[_WORST_RUNS:]):
        blocks.append(Note(f"{more:,} more failed. Each is in runs.csv, with its command."))
    return Section(title, blocks)


def marked(name: str, x: Sequence[Any], y: Sequence[float], colour: int) -> list[Series]:
    """A line with a point at each value."""
    return [Series(name, x, y, style, colour=colour) for style in ("line", "points")]


def pass_series(name: str, x: Sequence[Any], samples: Sequence[Sample], colour: int, band: bool) -> list[Series]:
    low, high = 100 * np.array([sample.pass_interval for sample in samples]).T
    rates = marked(name, x, [100 * sample.pass_rate for sample in samples], colour)
    return [*[Series("95% interval", x, high, "band", low, colour)] * band, *rates]


def spread_series(name: str, x: Sequence[Any], values: Sequence[Array], colour: int, band: bool) -> list[Series]:
    """The median of the runs at each x, and the middle 90% of them."""
    spreads = [spread(own) or {} for own in values]
    low, median, high = ([own.get(level, math.nan) for own in spreads] for level in ("p5", "median", "p95"))
    return [*[Series("90% of runs", x, high, "band", low, colour)] * band, *marked(name, x, median, colour)]


def spans_decades(series: Sequence[Series]) -> bool:
    """Whether a logarithmic axis would show them better."""
    values = np.concatenate([np.ravel(part) for own in series for part in (own.y, own.low) if part is not None])
    values = values[np.isfinite(values)]
    return bool(values.size and values.min() > 0 and values.max() > 30 * values.min())
