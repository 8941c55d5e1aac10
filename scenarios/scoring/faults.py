"""What each fault did to the tracks, and whether the trackers noticed."""

from collections.abc import Mapping, Sequence

import numpy as np

from emulators.faults.base import Fault
from hil.clock import SECOND, seconds
from hil.messages import Health
from hil.specs import LinkSpec, Spec
from scenarios.scoring.tracks import WELL_TRACKED, TrackScore, distances

# Recovered means a whole second of tracking with the RMS error inside the limit.
_SETTLED_S = 1.0
_SEARCH_STEP_S = 0.05
# An alarm this soon after a fault's end is still that fault's.
_AFTERMATH = SECOND


def carriers(device: str, specs: Mapping[str, Spec]) -> set[str]:
    """A device and all that it rides on or relays. A fault on any of them reaches its reports."""
    found, waiting = set(), [device]
    while waiting:
        spec = specs.get(name := waiting.pop())
        if spec is not None and name not in found:
            found.add(name)
            waiting += spec.sensors if isinstance(spec, LinkSpec) else filter(None, [spec.mount])
    return found


def reaches(fault: Fault, sensor: str) -> bool:
    return not carriers(sensor, fault.bench.specs).isdisjoint(fault.settings.on)


def blames(alarm: Health, fault: Fault) -> bool:
    """Whether `alarm` suspects a sensor that `fault` was acting on."""
    during = any(start <= alarm.stamp <= end + _AFTERMATH for start, end in fault.outages())
    return alarm.suspect and during and reaches(fault, alarm.sensor)


def fault_metrics(
    fault: Fault,
    scores: Sequence[TrackScore],
    limits_m: Mapping[str, float],
    alarms: Sequence[Health],
    scored: tuple[float, float],
) -> dict[str, float | None]:
    """The worst of the estimators that the fault reaches. `limits_m` are their requirements on position RMSE."""
    start_s, end_s = max(seconds(fault.profile.start), scored[0]), seconds(fault.profile.end)
    worst: list[float | None] = []
    recoveries: list[float | None] = []
    for score in scores:
        if (
            fault.affected
            and fault.outages()
            and any(reaches(fault, sensor) for sensor in score.estimator.settings.inputs)
        ):
            limit_m = limits_m.get(score.estimator.name) or _usual_limit(score, scored[0], start_s)
            recovery_s = None if limit_m is None else _recovery(score, end_s, scored[1], limit_m)
            recoveries.append(recovery_s)
            until_s = scored[1] if recovery_s is None else end_s + recovery_s
            errors = distances(score.matched(start_s, until_s))
            # A track that was lost has no worst error, however small it was until then.
            held = errors.size and (score.tracked_fraction(start_s, until_s) or 0.0) >= WELL_TRACKED
            worst.append(float(errors.max()) if held and np.isfinite(errors).all() else None)
    noticed = [seconds(alarm.stamp - fault.profile.start) for alarm in alarms if blames(alarm, fault)]
    return {
        "worst_error_m": _greatest(worst),
        "recovery_s": _greatest(recoveries),
        "detection_s": min(noticed, default=None),
    }


def _greatest(values: Sequence[float | None]) -> float | None:
    """None if any is."""
    known = [value for value in values if value is not None]
    return max(known, default=None) if len(known) == len(values) else None


def _usual_limit(score: TrackScore, start_s: float, end_s: float) -> float | None:
    """With no requirement, recovered means within twice the RMS error before the fault."""
    errors = distances(score.matched(start_s, end_s))
    return 2 * float(np.sqrt(np.mean(errors**2))) if errors.size else None


def _recovery(score: TrackScore, fault_end_s: float, run_end_s: float, limit_m: float) -> float | None:
    rows = np.sort(score.matched(fault_end_s, run_end_s), order="time_s")
    times, sums = rows["time_s"], np.concatenate([[0.0], np.cumsum(distances(rows) ** 2)])
    gaps = np.diff(np.unique(times))
    settled_s = max(_SETTLED_S, 3 * float(np.median(gaps))) if gaps.size else _SETTLED_S
    starts = np.arange(fault_end_s, run_end_s - settled_s + 1e-9, max(_SEARCH_STEP_S, settled_s / 20))
    first, last = np.searchsorted(times, starts), np.searchsorted(times, starts + settled_s, side="right")
    for index in np.flatnonzero((last > first) & (sums[last] - sums[first] <= limit_m**2 * (last - first)))[:200]:
        if (score.tracked_fraction(starts[index], starts[index] + settled_s) or 0.0) > WELL_TRACKED:
            return round(float(starts[index] - fault_end_s), 6)
    return None
