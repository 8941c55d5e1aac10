"""How closely a paced run keeps to the wall clock."""

import tempfile
import time

import numpy as np

import scenarios
from benchmarks.measuring import Figure

_FULL_HD = {
    "duration_s": 20,
    "requirements": "none",
    **{f"sensors.{name}.size_px": [1920, 1080] for name in ("eo", "ir")},
    **{f"sensors.{name}.rate_hz": 60 for name in ("eo", "ir")},
}


def _bare_sleep_p99_ms(duration_s: float = 10, period_s: float = 0.005) -> float:
    began, late_s = time.perf_counter(), []
    for due in began + np.arange(period_s, duration_s, period_s):
        time.sleep(max(due - time.perf_counter(), 0.0))
        late_s.append(time.perf_counter() - due)
    return 1000 * float(np.percentile(late_s, 99))


def lateness(result: scenarios.Result) -> str:
    median, p99, worst = (result.metrics[f"clock.lateness_{key}_ms"] for key in ("median", "p99", "worst"))
    return f"median {median:.2f} ms, p99 {p99:.2f} ms, worst {worst:.1f} ms"


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        free = scenarios.run("optical", out=folder)
        cpu_s = time.process_time()
        paced = scenarios.run("optical", speed=1, out=folder, overwrite=True)
        cpu_s = time.process_time() - cpu_s
        if paced.digest != free.digest:
            raise AssertionError("the paced run's digest is not the free run's")
        bare_ms = _bare_sleep_p99_ms()
        large = scenarios.run("optical", _FULL_HD, speed=1, out=folder, overwrite=True)

    return [
        Figure(
            "Paced optical scenario, p99 lateness",
            paced.metrics["clock.lateness_p99_ms"],
            "ms",
            at_most=max(2, 1.5 * bare_ms),
            detail=f"{lateness(paced)}; a bare sleep loop's p99 is {bare_ms:.2f} ms; the free run's digest",
        ),
        Figure("Paced optical scenario, processor", cpu_s / paced.sim_s, "of a core", at_most=0.5),
        Figure(
            "Two 1920×1080 imagers at 60 Hz, paced",
            100 * large.metrics["clock.missed_fraction"],
            "% of 10 ms deadlines missed",
            at_most=1,
            detail=lateness(large),
        ),
    ]
