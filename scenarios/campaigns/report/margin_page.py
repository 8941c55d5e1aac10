"""A margin search's report."""

import math
from collections.abc import Iterator

import numpy as np

from scenarios.campaigns.report import blocks
from scenarios.campaigns.results import Margin
from scenarios.campaigns.sample import verdicts
from scenarios.charts import Chart, Series, Span
from scenarios.pages import Block, Note, Section, Tone, page


def margin_page(margin: Margin) -> str:
    tone: Tone = "neutral" if margin.passed else "bad"
    cases = margin.cases
    x = [case.values[margin.key] for case in cases]
    spans = [Span("", *sorted(margin.interval))] if margin.interval else []
    level = Series("level", [x[0], x[-1]], [100 * margin.level] * 2, "dashed", colour=blocks.GREY)
    overall = [*blocks.pass_series("pass rate", x, cases, 0, True), level]
    judged = [verdicts(case) for case in cases]
    names = list(dict.fromkeys(name for own in judged for name in own))
    each = [level]
    for colour, name in enumerate(names):
        rates = [100 * np.mean([v.passed for v in own[name]]) if name in own else math.nan for own in judged]
        each += blocks.marked(name, x, rates, colour)
    opening: list[Block] = [
        *map(Note, findings(margin)),
        *(Note(warning, warning=True) for warning in margin.notes),
        Chart("Pass rate", margin.key, "%", overall, y_range=(-3, 103), spans=spans),
        Chart("Each requirement's pass rate", margin.key, "%", each, y_range=(-3, 103), spans=spans),
    ]

    def measured() -> Iterator[Chart]:
        for name in sorted(names, key=lambda name: name not in margin.broke_first):
            values = [np.array([verdict.value for verdict in own.get(name, [])], dtype=float) for own in judged]
            wanted = next(own[name][0] for own in judged if name in own)
            series = blocks.spread_series("median", x, values, 0, True)
            for limit in (wanted.min, wanted.max):
                series += [] if limit is None else [Series("limit", level.x, [limit] * 2, "dashed", colour=1)]
            unit = wanted.metric.rpartition(".")[2]
            yield Chart(name, margin.key, unit, series, blocks.spans_decades(series), spans=spans)

    warnings = [Note(warning, warning=True) for warning in blocks.warnings_of(cases)]
    broken = [case for case in cases if not margin.interval or case.values[margin.key] == margin.interval[1]]
    sections = [
        Section("Margin", opening),
        Section("Requirements", list(measured())),
        Section("Values tried", [blocks.pass_table(cases, margin.level), *warnings]),
        blocks.worst_section("Worst seeds" + " at the crossing" * bool(margin.interval), broken),
    ]
    return page(f"Margin: {margin.scenario}", margin.headline, tone, margin.facts, sections)


def findings(margin: Margin) -> list[str]:
    """The sentences that follow the headline."""
    lines = []
    if margin.broke_first:
        lead = "Broke first" if margin.interval else "Broken even at the best value"
        lines.append(f"{lead}: {'; '.join(margin.broke_first)}.")
    sides = zip(("above", "below"), margin.confidence_interval, strict=True)
    if sure := [f"{side} the level at {value:.12g}" for side, value in sides if value is not None]:
        lines.append(f"With 95% confidence, the pass rate over all seeds is {' and '.join(sure)}.")
    return lines
