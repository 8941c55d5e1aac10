import math

import numpy as np
import pymap3d
import pytest
from scipy import stats

from hil.frames import bearing, wrap
from hil.messages import Plots, Sightings
from tests.playing import RISK, assert_binomial, assert_gaussian, assert_poisson, play

TARGET = {"position_m": [-1, 4000, 3000]}
QUIET = {"sigma_deg": 0, "sigma_m": 0}


def watch(duration_s=1, target=TARGET, kind="radar", more=None, **sensor):
    tables = {"targets": {"t": target} if target else {}, "sensors": {"r": {"kind": kind, **sensor}}, **(more or {})}
    return play({"duration_s": duration_s, **tables})


def plots(played):
    return [plot for report in played.of("r", Plots) for plot in report.plots]


def test_noise_is_as_set_across_north():
    found = plots(watch(20, rate_hz=100, sigma_deg=0.2, sigma_elevation_deg=0.5, sigma_m=7, sigma_mps=2))
    assert_gaussian(wrap(np.array([plot.azimuth for plot in found])), math.radians(0.2), -1 / 4000)
    assert_gaussian([plot.elevation for plot in found], math.radians(0.5), math.atan(0.75))
    assert_gaussian([plot.range_m for plot in found], 7, 5000)
    assert_gaussian([plot.range_rate_mps for plot in found], 2)


def test_each_kind_measures_only_what_it_can():
    (flat,), (passive,) = plots(watch(dimensions=2, **QUIET)), plots(watch(kind="bearing"))
    assert (flat.elevation, flat.range_rate_mps, flat.label, passive.range_m) == (None,) * 4
    assert flat.range_m == pytest.approx(5000)
    assert plots(watch(labelled=True))[0].label == "t"


def test_range_rate_is_relative_to_a_moving_platform():
    uav = {"platforms": {"uav": {"position_m": [0, 0, 0], "speed_mps": 30}}}
    (plot,) = plots(watch(target={**TARGET, "velocity_mps": [0, 0, 10]}, more=uav, mount="uav", sigma_mps=0))
    assert plot.range_rate_mps == pytest.approx(0.6 * 10 - 0.8 * 30)


@pytest.mark.parametrize(("reference_m", "expected"), [(None, 0.8), (5000, 0.8), (2500, 0.0566), (10_000, 0.9859)])
def test_detection_probability_follows_swerling_1(reference_m, expected):
    # Pd = Pfa^(1 / (1 + SNR)), with Pfa 1e-6 and an SNR that is 60.9 at the reference range.
    played = watch(20, rate_hz=100, detection_probability=0.8, reference_range_m=reference_m)
    assert_binomial(len(plots(played)), 2000, expected)


@pytest.mark.parametrize("rotating", [False, True])
def test_clutter_is_poisson_and_even_over_the_coverage(rotating):
    coverage = {"sector_deg": [300, 30], "min_range_m": 1000, "max_range_m": 9000}
    played = watch(200, None, clutter_per_scan=6, rotating=rotating, **coverage)
    found = plots(played)
    assert_poisson(len(found), 1200)
    assert played.metrics["r.false_plots"] == len(found)
    scans = np.bincount(
        [report.stamp // 10**9 for report in played.of("r", Plots) for _ in report.plots], minlength=200
    )
    low, high = stats.chi2.interval(1 - RISK, 200)
    assert low < ((scans - 6) ** 2 / 6).sum() < high
    assert stats.kstest([plot.range_m for plot in found], stats.uniform(1000, 8000).cdf).pvalue > RISK
    assert stats.kstest([math.degrees(wrap(plot.azimuth)) for plot in found], stats.uniform(-60, 90).cdf).pvalue > RISK


def test_clutter_leaves_the_targets_noise_alone():
    clean, cluttered = (plots(watch(5, labelled=True, clutter_per_scan=count)) for count in (0, 10))
    assert [plot for plot in cluttered if plot.label] == clean


@pytest.mark.parametrize(
    "limit", [{"max_range_m": 4999}, {"min_range_m": 5001}, {"sector_deg": [1, 359]}, {"elevation_limits_deg": [0, 36]}]
)
def test_coverage_limits_hide_the_target(limit):
    assert plots(watch())
    assert not plots(watch(**limit))


@pytest.mark.parametrize(("distance_m", "seen"), [(50_000, True), (56_000, False)])
def test_the_radio_horizon(distance_m, seen):
    # 4.12 km × (√10 + √100) is 54 km. The sea falls away from the world's level plane.
    low = {"position_m": [0, distance_m, 100 - distance_m**2 / 2 / 6_371_000]}
    assert bool(plots(watch(target=low, position_m=[0, 0, 10], horizon=True))) == seen
    assert plots(watch(target=low, position_m=[0, 0, 10]))


def test_a_rotating_radar_stamps_each_plot_as_its_beam_passes():
    target = {"position_m": [-900, 2000, 0], "velocity_mps": [100, 0, 0]}
    reports = [
        report for report in watch(40, target, rotating=True, rate_hz=0.25, **QUIET).of("r", Plots) if report.plots
    ]
    times = np.array([report.stamp / 1e9 for report in reports])
    azimuths = np.array([report.plots[0].azimuth for report in reports])
    np.testing.assert_allclose(wrap(azimuths - math.tau * times / 4), 0, atol=1e-4)
    np.testing.assert_allclose(wrap(azimuths - np.arctan2(100 * times - 900, 2000)), 0, atol=1e-9)
    np.testing.assert_allclose(np.diff(times), 4, atol=0.15)
    assert all(0 <= report.arrival - report.stamp <= 0.25e9 for report in reports)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_radar_200_km_away_agrees_with_pymap3d_to_a_centimetre(dimensions):
    origin, site, place = (52.0, 5.0, 10.0), (53.2, 7.2, 80.0), (30_000, 90_000, 9000)
    keys = ("latitude_deg", "longitude_deg", "height_m")
    more = {"origin": dict(zip(keys, origin, strict=True)), "estimators": {"e": {"kind": "cartesian", "inputs": ["r"]}}}
    played = watch(
        1, {"position_m": place}, more=more, site=dict(zip(keys, site, strict=True)), dimensions=dimensions, **QUIET
    )
    (plot,), (seen,) = plots(played), played.of("r", Sightings)
    azimuth, elevation, range_m = pymap3d.geodetic2aer(*pymap3d.enu2geodetic(*place, *origin), *site)
    assert np.linalg.norm(seen.origin_m) > 195_000
    assert plot.range_m == pytest.approx(range_m, abs=0.01)
    assert plot.azimuth == pytest.approx(math.radians(azimuth), abs=0.01 / range_m)
    offset, (sighting,) = np.subtract(place, seen.origin_m), seen.sightings
    if dimensions == 3:
        assert plot.elevation == pytest.approx(math.radians(elevation), abs=0.01 / range_m)
        assert (sighting.azimuth, sighting.elevation) == pytest.approx(bearing(offset), abs=0.01 / range_m)
    else:
        normal = np.cross((math.sin(sighting.azimuth), math.cos(sighting.azimuth), 0), seen.up)
        assert abs(normal @ offset) < 0.01
