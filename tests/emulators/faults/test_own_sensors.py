"""Faults on a sensor class that a user wrote, which has a data sheet and none of the built-in settings."""

import math

import pytest

from emulators import Device
from hil.errors import InputError
from hil.messages import Centroid, Centroids, Plot, Plots, Range
from hil.specs import ImagerSpec, PlotSensorSpec, RangeFinderSpec
from tests.playing import play


class Steady(Device):
    """Reports the same thing ten times a second."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.describe(self.sheet, 0.1, **self.figures)

    def start(self):
        self.clock.every(0.1, lambda: self.report(self.reports(source=self.name, stamp=self.clock.now, **self.content)))


class Sonar(Steady):
    reports, sheet = Plots, PlotSensorSpec
    figures = {"sigma_azimuth": 0.01, "sigma_elevation": None, "sigma_m": 1.0, "sigma_mps": None, "rotating": False}
    content = {"plots": (Plot(azimuth=1.0, range_m=500.0),)}


class Camera(Steady):
    reports, sheet = Centroids, ImagerSpec
    figures = {
        "size_px": (201, 101),
        "focal_px": (800, 800),
        "centre_px": (100, 50),
        "distortion": (0,) * 5,
        "sigma_px": 1.0,
    }
    content = {"centroids": (Centroid(u_px=100.0, v_px=50.0),)}


class Tape(Steady):
    reports, sheet = Range, RangeFinderSpec
    figures = {"sigma_m": 1.0, "beam": 0.01, "max_rate_hz": 10.0, "latency_s": 0.0}
    content = {"range_m": None}


def last_report(sensor, **fault):
    tables = {"sensors": {"s": {"kind": f"{__name__}:{sensor.__name__}"}}, "faults": {"f": {"on": "s", **fault}}}
    return play(tables).of("s", sensor.reports)[-1]


def test_a_bias_reaches_its_plots():
    (plot,) = last_report(Sonar, kind="bias", azimuth_deg=2, range_m=30).plots
    assert (plot.azimuth, plot.range_m) == pytest.approx((1 + math.radians(2), 530))


def test_a_bias_reaches_its_centroids_through_its_lens():
    (centroid,) = last_report(Camera, kind="bias", azimuth_deg=2).centroids
    assert (centroid.u_px, centroid.v_px) == pytest.approx((100 + 800 * math.tan(math.radians(2)), 50))


def test_false_returns_need_no_maximum_range():
    assert last_report(Tape, kind="false_returns", probability=1).range_m > 0


@pytest.mark.parametrize(
    ("fault", "cause"), [({"kind": "clutter"}, "built-in"), ({"kind": "bias", "elevation_deg": 1}, "azimuth, range")]
)
def test_what_cannot_apply_is_refused(fault, cause):
    with pytest.raises(InputError, match=cause):
        last_report(Sonar, **fault)
