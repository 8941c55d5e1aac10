import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from estimators.bias_methods import decorrelated_tracklet, inverse_kalman_tracklet
from estimators.bias_methods.tracklets import Tracklets, recovered_position
from estimators.motion import Motion

NOISE = np.array([[150.0, 60.0], [60.0, 300.0]])


def filtered(plots, process_noise):
    """FilterPy's track before and after the plots, a second apart, and its last gain."""
    oracle = KalmanFilter(4, 2)
    oracle.x, oracle.P = np.array([0.0, 0.0, 5.0, -3.0]), np.diag([400.0, 400.0, 25.0, 25.0])
    oracle.F, oracle.H, oracle.R = np.eye(4) + np.eye(4, k=2), np.eye(2, 4), NOISE
    oracle.Q = Q_continuous_white_noise(2, 1.0, process_noise, block_size=2, order_by_dim=False)
    before = Motion(oracle.x.copy(), oracle.P.copy())
    for plot in plots:
        oracle.predict()
        oracle.update(plot)
    return Motion(oracle.x, oracle.P), before.after(len(plots), process_noise), oracle.K


def row(*tracks):
    return Motion(*map(np.array, zip(*tracks, strict=True)))


def test_one_scan_gives_back_its_plot_and_gain():
    track, predicted, gain = filtered([(17.0, -9.0)], 0.5)
    plot = decorrelated_tracklet(track, predicted)
    assert plot.state == pytest.approx((17, -9))
    assert plot.covariance == pytest.approx(NOISE)
    assert predicted.gain(plot.covariance) == pytest.approx(gain)
    assert recovered_position(track, predicted, gain) == pytest.approx((17, -9))


def test_without_process_noise_a_tracklet_is_the_straight_line_through_its_plots():
    plots = np.random.default_rng(1).normal(0, 20, (10, 2))
    track, predicted, _ = filtered(plots, 0.0)
    velocity, position = np.polyfit(np.arange(-9, 1), plots, 1)
    assert inverse_kalman_tracklet(track, predicted).state == pytest.approx((*position, *velocity))
    news = Tracklets.of(row(track), row(predicted))
    assert news.lag_s == pytest.approx([4.5])
    assert news.middle.state[0] == pytest.approx(plots.mean(axis=0))
    assert news.middle.covariance[0] == pytest.approx(NOISE / 10)


def test_a_tracklet_turns_the_prediction_into_the_track():
    track, predicted, _ = filtered(np.random.default_rng(2).normal(0, 20, (6, 2)), 2.0)
    again = predicted.corrected(*inverse_kalman_tracklet(track, predicted))
    assert again.state == pytest.approx(track.state)
    assert again.covariance == pytest.approx(track.covariance)


def test_a_new_track_is_all_news_and_a_coasted_one_is_none():
    track, predicted, _ = filtered([(17.0, -9.0)], 0.5)
    unknown = Motion(np.full(4, np.nan), np.full((4, 4), np.nan))
    news = Tracklets.of(row(track, track, predicted), row(predicted, unknown, predicted))
    assert news.end.state[:2] == pytest.approx(np.array([(17, -9), track.state[:2]]))
    assert news.end.observable.tolist() == [True, True, False]
