"""The report's plan view, and each estimator's errors."""

import math
from collections.abc import Iterator

import numpy as np

from hil.clock import nanoseconds, seconds
from hil.frames import Array
from hil.tally import ALWAYS
from scenarios.charts import Chart, Series
from scenarios.pages import Block, Note, Section
from scenarios.report.record import Record
from scenarios.scoring.tracks import TrackScore, distances

TIME = "time (s)"
_TRUTH_POINTS = 1500
_GREY = 7
# The central 95% of chi-square, divided by its two or three degrees of freedom.
_NEES_BAND = {2: (0.0253, 3.689), 3: (0.0719, 3.116)}


def _broken(rows: np.ndarray, *columns: np.ndarray) -> list[Array]:
    """The columns ordered by track and then time, with NaN between tracks so that no line joins them."""
    order = np.lexsort((rows["time_s"], rows["track"]))
    breaks = np.flatnonzero(np.diff(rows["track"][order])) + 1
    return [np.insert(column[order].astype(float), breaks, math.nan) for column in columns]


def plan_view(record: Record) -> Section:
    assembly, scorer = record.assembly, record.scorer
    times = np.linspace(seconds(assembly.start), scorer.end_s, max(_TRUTH_POINTS // max(len(scorer.targets), 1), 30))
    absent = ((math.nan,) * 3,)
    paths = [
        np.array([(target.state(nanoseconds(time_s)) or absent)[0] for time_s in times.tolist()] + [absent[0]])
        for target in scorer.targets
    ]
    truth = np.concatenate([np.empty((0, 3)), *paths])
    plan: list[Series] = []
    height: list[Series] = []
    for colour, (name, score) in enumerate(scorer.tracks.items()):
        rows = score.estimates
        time_s, east, north, up = _broken(rows, rows["time_s"], *rows["position_m"].T)
        plan.append(Series(name, east, north, colour=colour))
        height += [Series(name, time_s, up, colour=colour)] * (score.estimator.dimensions == 3)
    if paths:
        plan.append(Series("truth", truth[:, 0], truth[:, 1], "dashed", colour=_GREY))
        starts = np.array([path[np.isfinite(path[:, 0]).argmax()] for path in paths])
        plan.append(Series("start", starts[:, 0], starts[:, 1], "points", colour=_GREY))
    for name, flight in record.flights.items():
        east, north = flight.between(*ALWAYS)
        plan.append(Series(name, east, north, colour=2))
    fixed = [
        d.placement.position
        for d in assembly.world.devices.values()
        if not d.mount_name and d.name not in record.flights
    ]
    if fixed:
        plan.append(
            Series("sensor sites", [site[0] for site in fixed], [site[1] for site in fixed], "points", colour=3)
        )
    blocks: list[Block] = [Chart("Plan view", "east (m)", "north (m)", plan, equal_axes=True)] if plan else []
    if height and paths:
        height.append(
            Series("truth", np.tile(np.append(times, math.nan), len(paths)), truth[:, 2], "dashed", colour=_GREY)
        )
        blocks.append(Chart("Height", TIME, "up (m)", height, spans=record.spans()))
    return Section("Truth and tracks", blocks)


def estimator_sections(record: Record) -> Iterator[Section]:
    for name, score in record.scorer.tracks.items():
        yield Section(name, list(_estimator_blocks(record, score)))


def _estimator_blocks(record: Record, score: TrackScore) -> Iterator[Block]:
    estimator, spans = score.estimator, record.spans()
    rows, bounds = score.estimates, record.scorer.bounds(estimator.name)
    matched = rows["target"] >= 0
    if not matched.any():
        yield Note("It published no track that could be scored against a target.")
        return
    number = int(np.bincount(rows["target"][matched]).argmax())
    if len(np.unique(rows["target"][matched])) > 1:
        yield Note(
            f"Position error is over all targets. The axes and NEES are for {record.scorer.targets[number].name}."
        )
    times, of_row = np.unique(rows["time_s"][matched], return_inverse=True)
    error_m, bound_m = (
        np.sqrt(np.bincount(of_row, squares) / np.bincount(of_row))
        for squares in (distances(rows[matched]) ** 2, bounds[matched])
    )
    series = [Series("error", times, error_m)]
    manoeuvres = any(getattr(target.settings, "legs", None) for target in record.scorer.targets)
    bound = f"Cramér-Rao bound{', were the manoeuvres known' * manoeuvres}"
    series += [Series(bound, times, bound_m, "dashed")] * bool(np.isfinite(bound_m).any())
    yield Chart("Position error", TIME, "m", series, log_y=True, spans=spans)
    own = rows[rows["target"] == number]
    scored = own[own["time_s"] >= record.scorer.start_s]
    for axis, label in enumerate(("East", "North", "Up")[: estimator.dimensions]):
        time_s, error, sigma = _broken(own, own["time_s"], own["error_m"][:, axis], own["sigma_m"][:, axis])
        # The first estimates are far vaguer than the rest, and would flatten them.
        sizes = np.fmax(3 * scored["sigma_m"][:, axis], abs(scored["error_m"][:, axis]))
        top = 1.5 * float(np.percentile(sizes, 98)) if sizes.size else math.nan
        lines = [Series("±3σ", time_s, 3 * sigma, "band", -3 * sigma, 0), Series("error", time_s, error, colour=0)]
        yield Chart(
            f"{label} error", TIME, "m", lines, y_range=(-top, top) if 0 < top < math.inf else None, spans=spans
        )
    time_s, nees = _broken(own, own["time_s"], own["nees"])
    low, high = _NEES_BAND[estimator.dimensions]
    band = Series("95% of a consistent filter's", times[[0, -1]], [high, high], "band", low, 2)
    yield Chart(
        "NEES for each degree of freedom",
        TIME,
        "NEES",
        [band, Series("NEES", time_s, nees, colour=0)],
        True,
        spans=spans,
    )
    if len(modes := score.modes):
        lines = [
            Series(mode.replace("_", " "), modes[:, 0], modes[:, i]) for i, mode in enumerate(estimator.mode_names, 1)
        ]
        yield Chart("Mode probabilities", TIME, "probability", lines, y_range=(0, 1.02), spans=spans)
    if estimator.many_targets:
        shots = np.sort(score.snapshots, order="time_s")
        yield Chart("GOSPA", TIME, "m", [Series("GOSPA", shots["time_s"], score.gospa(shots))], spans=spans)
        counts = [Series(key, shots["time_s"], shots[key], "steps") for key in ("targets", "tracks", "matched")]
        yield Chart("Targets and tracks", TIME, "count", counts, spans=spans)
