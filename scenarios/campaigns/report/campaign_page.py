"""A campaign's report."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hil.frames import Array
from scenarios.campaigns.cases import written
from scenarios.campaigns.report import blocks
from scenarios.campaigns.report.blocks import GREY, between, headings, percent, swept
from scenarios.campaigns.results import Campaign
from scenarios.campaigns.sample import Sample, histories, metric_names, spread, verdicts
from scenarios.campaigns.statistics import across_runs, nees_band
from scenarios.charts import Chart, Series
from scenarios.pages import COLOURS, Block, Note, Section, Table, Tone, page
from scenarios.running.result import shown

# Each chart takes the browser some tens of milliseconds.
_MOST_CASES_DRAWN = 24
_MOST_SWEEP_CHARTS = 150
_CONSISTENCY = (
    "NEES is of position, for each degree of freedom, so 1 is right. Above 1 an estimator is over-confident: its "
    "errors are larger than it says. It fails if its mean over the runs is beyond one end of the 99.8% chi-square band "
    "for over a fifth of the time, or on average; 0.8 to 1.25 always counts as inside."
)


def campaign_page(campaign: Campaign) -> str:
    cases = campaign.cases
    tone: Tone = "bad" if not campaign.passed else "good" if campaign.judged else "neutral"
    warnings = [Note(warning, warning=True) for warning in blocks.warnings_of(cases)]
    findings, pairs = consistency_table(cases), comparison_table(cases)
    paired = Note("Both saw the same noise in each run, so the difference is taken seed by seed.")
    sections = [
        Section("Pass rate", [blocks.pass_table(cases, campaign.level), *warnings]),
        Section("Consistency", [findings, Note(_CONSISTENCY)] if findings.rows else []),
        Section("Estimators compared", [pairs, paired] if pairs.rows else []),
        Section("Errors over time", list(_time_charts(cases))),
        blocks.worst_section("Worst seeds", cases),
        *_sweep_sections(cases),
        Section("Metrics", [_metrics_table(cases[0])] if len(cases) == 1 else []),
    ]
    return page(f"Campaign: {campaign.scenario}", campaign.headline, tone, campaign.facts, sections)


def consistency_table(cases: Sequence[Sample]) -> Table:
    found = [(case, name, finding) for case in cases for name, finding in case.consistency.items()]
    rows = [
        (*swept(case), name, shown(own.nees), between(own.nees_interval), percent(own.inside_fraction), own.verdict)
        for case, name, own in found
    ]
    header = (*headings(cases[0]), "Estimator", "Mean NEES", "95% interval", "Time in 95% band", "Verdict")
    return Table(header, rows, ["good" if finding.passed else "bad" for _, _, finding in found])


def comparison_table(cases: Sequence[Sample]) -> Table:
    rows = [
        (
            *swept(case),
            f"{pair.first} − {pair.second}",
            shown(pair.difference_m),
            between(pair.interval_m),
            f"{pair.first_wins} of {pair.runs}",
            pair.better or "no clear difference",
        )
        for case in cases
        for pair in case.comparisons
    ]
    return Table(
        (*headings(cases[0]), "Estimators", "RMSE difference (m)", "95% interval", "First wins", "Better"), rows
    )


def _time_charts(cases: Sequence[Sample]) -> Iterator[Block]:
    if len(cases) > _MOST_CASES_DRAWN:
        yield Note(f"{_MOST_CASES_DRAWN} of the {len(cases)} cases are drawn, evenly spaced through the sweep.")
        cases = [cases[round(place)] for place in np.linspace(0, len(cases) - 1, _MOST_CASES_DRAWN)]
    for case in cases:
        times, estimators = histories(case)
        errors: list[Series] = []
        nees: list[Series] = []
        bands: dict[bytes, Series] = {}
        for colour, (name, (dimensions, rows)) in enumerate(estimators.items()):
            steps, squares, _ = across_runs(rows[0])
            if not len(steps):
                continue
            errors.append(Series(name, times[steps], np.sqrt(squares), colour=colour))
            steps, bounds, _ = across_runs(rows[1])
            # Estimators with the same inputs have the same bound, but for the times at which they hold a track.
            if len(steps) and not any(_alike(old, times[steps], np.sqrt(bounds)) for old in errors):
                errors.append(Series(f"bound for {name}", times[steps], np.sqrt(bounds), "dashed", colour=colour))
            steps, means, counts = across_runs(rows[2])
            low, high = nees_band(dimensions * counts)
            bands[high.tobytes()] = Series("95% chi-square band", times[steps], high, "band", low, GREY)
            nees.append(Series(name, times[steps], means, colour=colour))
        where = f": {case.label}" * bool(case.label)
        if errors:
            nees = [*bands.values(), *nees]
            yield Chart(f"RMSE and the Cramér-Rao bound{where}", "time (s)", "m", errors, blocks.spans_decades(errors))
            yield Chart(f"Mean NEES{where}", "time (s)", "NEES", nees, blocks.spans_decades(nees))


def _alike(bound: Series, times: Array, values: Array) -> bool:
    drawn = np.interp(times, np.asarray(bound.x, dtype=float), np.asarray(bound.y, dtype=float))
    return bound.style == "dashed" and bool(np.allclose(drawn, values, rtol=0.1))


def _metrics_table(case: Sample) -> Table:
    levels = ("mean", "min", "p5", "median", "p95", "max", "runs")
    spreads = {name: spread(case.metric(name)) for name in metric_names([case])}
    rows = [(name, *(shown(own[level]) for level in levels)) for name, own in spreads.items() if own]
    return Table(("Metric", "Mean", "Least", "5%", "Median", "95%", "Most", "Runs with a value"), rows)


def _sweep_sections(cases: Sequence[Sample]) -> Iterator[Section]:
    keys = [key for key in cases[0].values if len({written(case.values[key]) for case in cases}) > 1]
    if not keys:
        return
    required = {own[0].metric for case in cases for own in verdicts(case).values()}
    varied, steady = [], []
    for name in sorted(metric_names(cases), key=lambda name: (name not in required, "rmse" not in name)):
        levels = np.unique(np.concatenate([case.metric(name) for case in cases]))
        if len(levels) > 1:
            varied.append(name)
        elif np.isfinite(levels[0]):
            steady.append((name, shown(float(levels[0]))))
    most = max(_MOST_SWEEP_CHARTS // len(keys), 1)
    for key in keys:
        more = [Note(f"{len(varied) - most} more metrics are in runs.csv.")] * (len(varied) > most)
        yield Section(f"Against {key}", [*_sweep_charts(cases, key, varied[:most]), *more])
    yield Section("The same in every run", [Table(("Metric", "Value"), steady)] if steady else [])


def _sweep_charts(cases: Sequence[Sample], key: str, names: Sequence[str]) -> Iterator[Block]:
    """A line for each combination of the other swept values, while there are colours for them."""
    values = list({written(case.values[key]): case.values[key] for case in cases}.values())
    numeric = all(type(value) in (int, float) for value in values)
    lines: dict[str, list[Sample]] = {}
    for case in sorted(cases, key=lambda case: case.values[key]) if numeric else cases:
        others = ", ".join(f"{other}={written(value)}" for other, value in case.values.items() if other != key)
        lines.setdefault(others, []).append(case)
    x: list[Any] = sorted(values) if numeric else list(map(written, values))
    alone = len(lines) == 1
    if len(lines) > len(COLOURS):
        yield Note("Each point takes in all the values of the other swept settings.")
        columns = list(zip(*lines.values(), strict=True))
        means = [100 * float(np.mean([case.pass_rate for case in column])) for column in columns]
        rates = blocks.marked("pass rate", x, means, 0)
        groups = {"median": columns}
    else:
        drawn = (
            blocks.pass_series("pass rate" if alone else label, x, line, colour, alone)
            for colour, (label, line) in enumerate(lines.items())
        )
        rates = list(itertools.chain(*drawn))
        groups = {"median" if alone else label: [(case,) for case in line] for label, line in lines.items()}
    yield Chart("Pass rate", key, "%", rates, y_range=(-3, 103))
    for name in names:
        series = []
        for colour, (label, columns) in enumerate(groups.items()):
            pooled = [np.concatenate([case.metric(name) for case in column]) for column in columns]
            series += blocks.spread_series(label, x, pooled, colour, len(groups) == 1)
        yield Chart(name, key, name.rpartition(".")[2], series, blocks.spans_decades(series))
