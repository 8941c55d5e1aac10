import math

import numpy as np
import pytest

from hil.clock import SECOND
from hil.messages import Fire, Range
from scenarios.assembly import assemble
from tests.playing import assert_gaussian, play, scenario


def tables(off_mrad=0.0, targets=None, **laser):
    return {
        "targets": targets or {"t": {"position_m": [0, 2000, 0], "size_m": 4}},
        "gimbals": {"head": {"start_deg": [math.degrees(off_mrad / 1000), 0], "sigma_deg": 1}},
        "sensors": {"lrf": {"kind": "range_finder", "mount": "head", "sigma_m": 3, "latency_s": 0.02, **laser}},
        "controllers": {"ranging": {"kind": "range_scheduler", "drives": "lrf", "rate_hz": 10}},
    }


def ranges(*args, duration_s=1, **kwargs):
    return [report.range_m for report in play({"duration_s": duration_s, **tables(*args, **kwargs)}).of("lrf", Range)]


def test_it_returns_the_range_with_its_noise_whatever_the_encoders_say():
    assert_gaussian(ranges(duration_s=30), 3, mean=2000)


@pytest.mark.parametrize(("off_mrad", "hits"), [(1.49, True), (-1.49, True), (1.51, False), (3141.6, False)])
def test_it_returns_nothing_unless_the_beam_touches_the_target(off_mrad, hits):
    # Half of the 1 mrad beam, and half of 4 m at 2 km.
    assert [found is not None for found in ranges(off_mrad)] == [hits] * 10


def test_it_returns_nothing_beyond_its_range():
    assert ranges(max_range_m=1999) == [None] * 10


def test_the_nearer_target_hides_the_farther():
    targets = {"far": {"position_m": [0, 2000, 0]}, "near": {"position_m": [0, 700, 0]}}
    np.testing.assert_allclose(ranges(targets=targets, sigma_m=0), 700)


def test_requests_faster_than_its_limit_are_ignored_and_answers_take_the_latency():
    assembly, answers = assemble(scenario(tables())), []
    bench = assembly.bench
    bench.bus.subscribe("lrf", Range, answers.append)
    bench.clock.every(0.025, lambda: bench.bus.publish(Fire(source="test", to="lrf", stamp=0)))
    bench.clock.run_until(SECOND - 1)
    assert assembly.components["lrf"].metrics() == {"shots": 10, "returns": 10, "ignored": 30}
    assert {answer.arrival - answer.stamp for answer in answers} == {SECOND // 50}
