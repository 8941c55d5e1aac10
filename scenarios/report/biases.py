"""The report's section on biases: each estimate against what was injected, and what it did for the tracks."""

import math
from collections.abc import Iterator

import numpy as np

from emulators.faults.base import Fault
from estimators.registration.units import UNITS, as_row
from hil.clock import seconds
from hil.frames import Array
from hil.messages import Bias, Biases
from scenarios.charts import Chart, Series
from scenarios.pages import Block, Note, Section, Table
from scenarios.report.record import Record
from scenarios.report.tracking import TIME
from scenarios.running.result import shown
from scenarios.scoring.tracks import TrackScore, distances

_ERROR_POINTS = 400


def section(record: Record) -> Section:
    blocks: list[Block] = []
    for name, history in record.biases.items():
        blocks += _estimate_blocks(record, name, history) if history else []
    for name, uncorrected in record.uncorrected.items():
        blocks += _effect_blocks(record, name, uncorrected.score()) if record.scorer.targets else []
    return Section("Biases", blocks)


def _injected(record: Record, sensor: str, stamps: list[int]) -> Array:
    """The sum of the faults on a sensor, with a row for each stamp."""
    total = np.zeros((len(stamps), len(UNITS)))
    for fault in record.assembly.of_type(Fault):
        if sensor in fault.settings.on:
            total += [as_row(fault.injected(stamp)) for stamp in stamps]
    return total


def _estimate_blocks(record: Record, name: str, history: list[Biases]) -> Iterator[Block]:
    stamps, units = [message.stamp for message in history], np.array(list(UNITS.values()))
    times, metrics = [seconds(stamp) for stamp in stamps], record.assembly.components[name].metrics()
    rows, charts = [], {}
    for colour, sensor in enumerate(history[-1].estimates):
        estimates = np.array([as_row(message.estimates.get(sensor, Bias())) for message in history]) / units
        deviations = np.array([as_row(message.deviations.get(sensor, Bias())) for message in history]) / units
        truths = _injected(record, sensor, stamps) / units
        for parameter, estimate, sigma, truth in zip(UNITS, estimates.T, deviations.T, truths.T, strict=True):
            if not sigma[-1]:
                continue
            hidden = metrics.get(f"{sensor}.{parameter}", 0.0) is None
            error = "unobservable" if hidden else f"{(estimate[-1] - truth[-1]) / sigma[-1]:+.1f}"
            rows.append((sensor, parameter, shown(truth[-1]), shown(estimate[-1]), shown(sigma[-1]), error))
            lines = [
                Series("±3σ", times, estimate + 3 * sigma, "band", estimate - 3 * sigma, colour),
                Series("estimate", times, estimate, colour=colour),
                Series("injected", times, truth, "dashed", colour=7),
            ]
            # The first deviations are the prior's, and would flatten the rest.
            margin, (low, high) = 8 * np.median(sigma), np.percentile(estimate, (10, 90))
            limits = min(low, truth.min()) - margin, max(high, truth.max()) + margin
            title = f"{name}: {sensor}.{parameter}"
            charts[parameter, sensor] = Chart(title, TIME, parameter, lines, y_range=limits, spans=record.spans())
    yield Table((name, "Bias", "Injected", "Estimate", "Deviation", "Error in deviations"), rows)
    if not all(record.assembly.world.devices[sensor].emulated for sensor in history[-1].estimates):
        yield Note("A real or recorded sensor has biases of its own, which the estimate includes.")
    yield from (charts[key] for key in sorted(charts, key=lambda key: list(UNITS).index(key[0])))


def _effect_blocks(record: Record, name: str, before: TrackScore) -> Iterator[Block]:
    scorer = record.scorer
    start_s = max(scorer.start_s, float(before.snapshots["time_s"].min(initial=scorer.end_s)))
    scores = {"without corrections": before, "with corrections": scorer.tracks[name]}
    lines = [Series(label, *_error_over_time(score, scorer.end_s)) for label, score in scores.items()]
    yield Chart(f"{name}: position error", TIME, "m", lines, log_y=True, spans=record.spans())
    figures = [score.metrics(start_s, scorer.end_s) for score in scores.values()]
    wanted = "position_rmse_m", "position_median_m", "nees", "gospa_m", "false_tracks", "missed_targets"
    rows = [(key, *(shown(figure[key]) for figure in figures)) for key in wanted if key in figures[0]]
    yield Table((f"{name}, from {start_s:.6g} s", "Without corrections", "With corrections"), rows)


def _error_over_time(score: TrackScore, end_s: float) -> tuple[Array, Array]:
    """The root mean square over all tracks, in short stretches of time."""
    rows = score.matched(-math.inf, end_s)
    edges = np.histogram_bin_edges(rows["time_s"], _ERROR_POINTS)
    counts, times, squares = (
        np.histogram(rows["time_s"], edges, weights=weights)[0]
        for weights in (None, rows["time_s"], distances(rows) ** 2)
    )
    return times[counts > 0] / counts[counts > 0], np.sqrt(squares[counts > 0] / counts[counts > 0])
