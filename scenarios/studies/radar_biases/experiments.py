"""Each experiment on radars' biases, with its rows and charts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimators.filters import Model
from hil.frames import Array
from scenarios.charts import Chart, Series
from scenarios.studies.errors import rms
from scenarios.studies.radar_biases.scene import OFFSETS, SCALES, LocalTracks, Scene
from scenarios.studies.radar_biases.trials import Centre, Outcome
from scenarios.studies.results import Experiment, Row

EVERY = 10
FBEA, STACKED, CENTRED = Centre("fbea"), Centre("stacked"), Centre("stacked", centred=True)
# Each bias's name in the tables, its unit there, and how many of that unit are in an SI one.
SHOWN = {
    "range_m": ("range offset", "m", 1.0),
    "azimuth": ("azimuth offset", "mrad", 1e3),
    "range_scale": ("range scale", "ppm", 1e6),
    "azimuth_scale": ("azimuth scale", "ppm", 1e6),
}
# The thesis's RMSE and stated deviation for its first radar, by local tracker.
PUBLISHED = {
    "Kalman": {"range_m": (0.7621, 1.018), "azimuth": (0.09266, 0.09322)},
    "two velocity models": {"range_m": (1.002, 1.025), "azimuth": (0.0795, 0.09434)},
    "acceleration and velocity models": {"range_m": (1.105, 1.029), "azimuth": (0.09197, 0.09198)},
}


def two_radars(random: np.random.Generator, runs: int) -> Experiment:
    scene = Scene.draw(random, runs, OFFSETS, radars=2, scans=20)
    local = scene.kalman(1, gains=True)
    outcomes = {"EX": STACKED.outcome(scene, local), "EXL": STACKED.outcome(scene, LocalTracks(local.tracks))}
    bound = scene.bound(list(OFFSETS))
    rows = [row for case, outcome in outcomes.items() for row in _rows(case, outcome, bound)]
    for name in OFFSETS:
        ratio = outcomes["EXL"].rmse(name)[-1] / outcomes["EX"].rmse(name)[-1]
        rows.append(Row("EXL over EX", f"{SHOWN[name][0]} RMSE", "×", ratio))
    method = (
        f"Radars 5 km apart send 16 tracks after each of 20 scans, over {runs:,} runs. Each is biased by 20 m and 1 "
        "mrad, with noise of 10 m and 1 mrad. EX is also sent the Kalman gains; EXL rebuilds them from tracklets, "
        "which after one scan is exact. The thesis plots the two as nearly equal. The bound owes nothing to the "
        "prior, which the estimators have. The thesis's layout is lost, so the targets are our choice."
    )
    return Experiment("EX and EXL", method, rows, _charts(outcomes))


def five_radars(random: np.random.Generator, runs: int) -> Experiment:
    scene, some = Scene.draw(random, runs, OFFSETS), max(runs // 3, 1)
    local, bound = scene.kalman(EVERY), scene.bound(list(OFFSETS))
    outcomes = {
        "FBEA": FBEA.outcome(scene, local),
        "stacked": STACKED.outcome(scene, local, some),
        "stacked, centred": CENTRED.outcome(scene, local, some),
    }
    rows = []
    for case, outcome in outcomes.items():
        rows += _rows(case, outcome, bound, PUBLISHED["Kalman"] if case == "FBEA" else None)
    for name, value in scene.bound(list(OFFSETS), slice(EVERY - 1, None, EVERY)).items():
        quantity, unit, factor = SHOWN[name]
        rows.append(Row("every 10th plot alone", f"{quantity} RMSE", unit, None, bound=factor * value))

    clean = Scene.draw(random, max(runs // 10, 1), {})
    unbiased = clean.kalman(EVERY)
    known = replace(STACKED, prior={name: 1e-6 * size for name, size in OFFSETS.items()})
    errors = {
        "first radar's biased tracks": _local_errors(scene, local),
        "fused by FBEA": outcomes["FBEA"].fused_m,
        "fused, stacked and centred": outcomes["stacked, centred"].fused_m,
        "first radar's tracks, without bias": _local_errors(clean, unbiased),
        "fused, without bias": known.outcome(clean, unbiased).fused_m,
    }
    rows += [Row(case, "position RMSE", "m", rms(error[:, -1])) for case, error in errors.items()]
    scans = outcomes["FBEA"].scans
    lines = [Series(case, scans, [rms(at) for at in error.swapaxes(0, 1)]) for case, error in errors.items()]
    method = (
        f"Five radars' Kalman filters send their tracks after every 10th of 100 scans: FBEA over {runs:,} runs, and "
        f"the others over the first {some:,}. Figures are for the last report and all radars, and the bound is for all "
        "the plots. Each of FBEA's filters takes the other radars' corrected tracks for unbiased, so the first "
        "report's error is passed between them and fades slowly. One stacked filter is free of this. Our stated "
        "deviation allows for it; the thesis's does not, but counts each radar's noise twice."
    )
    charts = [*_charts(outcomes, bound), Chart("Position RMSE", "scan", "m", lines, log_y=True)]
    return Experiment("Five radars, tracks every 10th scan", method, rows, charts)


def mixtures(random: np.random.Generator, runs: int) -> Experiment:
    scene = Scene.draw(random, runs, OFFSETS)
    rows, outcomes, bound = [], {}, scene.bound(list(OFFSETS))
    for tracker, lively, centre_noise in (
        ("two velocity models", Model("constant_velocity", 10.0), 10.0),
        ("acceleration and velocity models", Model("constant_acceleration", 10.0), 200.0),
    ):
        local = scene.imm(EVERY, [lively, Model("constant_velocity", 2.0)])
        for name, centre in (("FBEA", FBEA), ("stacked, centred", CENTRED)):
            case = f"{tracker}, {name}"
            outcomes[case] = replace(centre, process_noise=centre_noise).outcome(scene, local)
            rows += _rows(case, outcomes[case], bound, PUBLISHED[tracker] if centre is FBEA else None)
    method = (
        f"The local trackers are IMMs with noise densities of 10 and 2, over {runs:,} runs. The centre knows neither "
        "their models nor their accelerations, and assumes constant velocity with 10 and 200 m²/s³, as the thesis "
        "does."
    )
    return Experiment("IMM local trackers", method, rows, _charts(outcomes, bound))


def scales(random: np.random.Generator, runs: int) -> Experiment:
    sizes = OFFSETS | SCALES
    scene = Scene.draw(random, runs, sizes)
    local, bound = scene.kalman(EVERY), scene.bound(list(sizes))
    outcomes = {
        case: replace(centre, prior=sizes).outcome(scene, local)
        for case, centre in (("FBEA", FBEA), ("stacked, centred", CENTRED))
    }
    rows = [Row("first radar's biased tracks", "position RMSE", "m", rms(_local_errors(scene, local)[:, -1]))]
    for case, outcome in outcomes.items():
        rows += [*_rows(case, outcome, bound), Row(case, "fused position RMSE", "m", rms(outcome.fused_m[:, -1]))]
    method = f"Range and azimuth are also scaled by 1.001, so each radar has four biases. {runs:,} runs."
    return Experiment("Offsets and scales", method, rows, _charts(outcomes, bound))


def poor_links(random: np.random.Generator, runs: int) -> Experiment:
    scene = Scene.draw(random, runs, OFFSETS)
    local, outcomes = scene.kalman(EVERY), {}
    for every in (25, 100):
        outcomes[f"every {every}th scan"] = CENTRED.outcome(scene, scene.kalman(every))
    for share in (0.2, 0.5):
        lost = random.random(local.tracks.state.shape[:3]) < share
        outcomes[f"every 10th, {share:.0%} lost"] = CENTRED.outcome(scene, local, lost=lost)
    bound = scene.bound(list(OFFSETS))
    rows = [row for case, outcome in outcomes.items() for row in _rows(case, outcome, bound)]
    method = (
        f"The stacked filter on centred tracklets, over {runs:,} runs. After a loss, a radar's next tracklet covers "
        "the gap. A track that is sent only once has forgotten its early plots. The bound is for all the plots."
    )
    return Experiment("Tracks sent rarely, or lost", method, rows, _charts(outcomes, bound))


def drifting(random: np.random.Generator, runs: int) -> Experiment:
    walk = {"azimuth": 3e-5, "range_m": 0.6}
    scene = Scene.draw(random, runs, OFFSETS, scans=200, walk=walk)
    local, wide = scene.kalman(EVERY), {name: 5 * size for name, size in OFFSETS.items()}
    outcomes = {
        "least squares, stacked": replace(STACKED, prior=wide).outcome(scene, local),
        "Kalman filter, stacked": replace(STACKED, prior=wide, walk=walk).outcome(scene, local),
        "Kalman filter, FBEA": replace(FBEA, prior=wide, walk=walk).outcome(scene, local),
    }
    rows = [row for case, outcome in outcomes.items() for row in _rows(case, outcome, {})]
    scans, truth = outcomes["Kalman filter, FBEA"].scans, scene.biases["range_m"][:, 0, 0]
    lines = [
        Series(case, scans, truth[scans - 1] + found.errors["range_m"][0, :, 0]) for case, found in outcomes.items()
    ]
    lines.append(Series("true", 1 + np.arange(len(truth)), truth, "dashed"))
    method = (
        f"The offsets walk at random by 0.6 m and 0.03 mrad a scan, for 200 scans and {runs:,} runs, with a prior five "
        "times as wide as before. The thesis gives the filter but no experiment, so the figures are our choice."
    )
    charts = [*_charts(outcomes), Chart("The first radar's range offset in one run", "scan", "m", lines)]
    return Experiment("Drifting biases", method, rows, charts)


def _local_errors(scene: Scene, local: LocalTracks) -> Array:
    """The first radar's, by run, report and target."""
    return (local.tracks.state[:, :, 0] - scene.truth[EVERY - 1 :: EVERY])[..., :2].swapaxes(0, 1)


def _rows(
    case: str, outcome: Outcome, bound: Mapping[str, float], published: Mapping[str, Sequence[float]] | None = None
) -> list[Row]:
    rows = []
    for name, (quantity, unit, factor) in SHOWN.items():
        if name in outcome.errors:
            rmse, limit = factor * outcome.rmse(name)[-1], factor * bound[name] if bound else None
            rows.append(
                Row(case, f"{quantity} RMSE", unit, rmse, published[name][0] if published else None, bound=limit)
            )
            if published:
                rows.append(Row(case, f"{quantity}, stated", unit, factor * outcome.stated(name), published[name][1]))
    return [*rows, Row(case, "NEES, each bias", "", outcome.nees())]


def _charts(outcomes: Mapping[str, Outcome], bound: Mapping[str, float] | None = None) -> list[Chart]:
    charts, first = [], next(iter(outcomes.values()))
    for name, (quantity, unit, factor) in SHOWN.items():
        if name in first.errors:
            lines = [
                Series(case, found.scans, factor * found.rmse(name), "line" if len(found.scans) > 1 else "points")
                for case, found in outcomes.items()
            ]
            if bound:
                lines.append(Series("bound at the end", (EVERY, first.scans[-1]), [factor * bound[name]] * 2, "dashed"))
            charts.append(Chart(f"RMSE of the {quantity}", "scan", unit, lines, log_y=True))
    return charts
