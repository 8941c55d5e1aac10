import math

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

from benchmarks.peers.filterpy_imm import azimuth_elevation_range, our_imm, their_imm
from emulators.motion.paths import Leg, LegPath
from estimators.filters import Filter, Model, polar, position
from estimators.filters.layout import ACCELERATION, MEAN, TURN
from hil.frames import bearing, sight_axes
from tests.playing import RISK

START = np.array([900.0, 1500.0, 400.0, 60.0, -80.0, 5.0])
SPREAD = np.diag([25.0, 16, 9, 100, 100, 4]) + 2
NOISE = np.array([[4.0, 1, 0], [1, 9, 2], [0, 2, 1]])
CV = [Model("constant_velocity", 3.0)]
each_filter = pytest.mark.parametrize(
    ("spherical", "unscented"), [(False, False), (False, True), (True, False), (True, True)]
)


def kinematics(order, dt, density):
    step = np.array([[1, dt, dt * dt / 2], [0, 1, dt], [0, 0, 1]])[:order, :order]
    return np.kron(step, np.eye(3)), np.kron(Q_continuous_white_noise(order, dt, density), np.eye(3))


@pytest.mark.parametrize("unscented", [False, True])
@pytest.mark.parametrize(("kind", "order"), [("constant_velocity", 2), ("constant_acceleration", 3)])
def test_on_a_linear_problem_it_is_filterpys_kalman_filter(kind, order, unscented):
    random = np.random.default_rng(1)
    ours, theirs = Filter([Model(kind, 3.0)], unscented=unscented, onset_mps2=2), KalmanFilter(3 * order, 3)
    theirs.x, theirs.P, theirs.H, theirs.R = np.zeros(3 * order), 4 * np.eye(3 * order), np.eye(3, 3 * order), NOISE
    theirs.x[:6], theirs.P[:6, :6] = START, SPREAD
    belief = ours.start(START, SPREAD)
    for dt in random.uniform(0.01, 2, 50):
        theirs.F, theirs.Q = kinematics(order, dt, 3.0)
        theirs.predict()
        measured = theirs.x[:3] + random.normal(0, 3, 3)
        theirs.update(measured)
        belief, _, surprise, likelihood = ours.step(belief, dt, position(measured, NOISE))
        assert surprise == pytest.approx(theirs.mahalanobis**2, rel=1e-5)
        assert likelihood == pytest.approx(theirs.likelihood, rel=1e-4)
    state, covariance, _ = ours.estimate(belief)
    np.testing.assert_allclose(state, theirs.x[:6], atol=1e-6)
    np.testing.assert_allclose(covariance, theirs.P[:6, :6], atol=1e-6)


def test_the_imm_is_filterpys_through_a_turn():
    random, path = (
        np.random.default_rng(2),
        LegPath(START[:3], START[3:], [Leg(duration_s=2), Leg(duration_s=5, turn_dps=15)]),
    )
    ours, theirs = our_imm(spherical=False), their_imm(START, SPREAD, 0.1, lambda state: state[:3], NOISE)
    belief = ours.start(START, SPREAD)
    for step in range(1, 70):
        measured = random.multivariate_normal(path.state(step / 10)[0], NOISE)
        theirs.predict()
        theirs.update(measured)
        belief = ours.step(belief, 0.1, position(measured, NOISE)).belief
    state, covariance, probabilities = ours.estimate(belief)
    np.testing.assert_allclose(probabilities, theirs.mu, atol=1e-8)
    np.testing.assert_allclose(state, theirs.x[:6], atol=1e-6)
    np.testing.assert_allclose(covariance, theirs.P[:6, :6], atol=1e-6)
    assert probabilities[0] < 0.1


def test_the_extended_filter_is_filterpys_with_a_numerical_jacobian():
    def slopes(state):
        steps = 1e-3 * np.eye(6)
        return (
            np.array([azimuth_elevation_range(state + h) - azimuth_elevation_range(state - h) for h in steps]).T / 2e-3
        )

    theirs = ExtendedKalmanFilter(6, 3)
    theirs.x, theirs.P, theirs.R = START.copy(), SPREAD.copy(), np.diag([1e-3, 1e-3, 2]) ** 2
    theirs.F, theirs.Q = kinematics(2, 0.5, 3.0)
    theirs.predict()
    azimuth, elevation, range_m = measured = azimuth_elevation_range(theirs.x) + np.array([5e-4, -5e-4, 3])
    theirs.update(measured, slopes, azimuth_elevation_range)
    ours = Filter(CV, unscented=False)
    row = polar(azimuth=azimuth, elevation=elevation, sigma_angle=1e-3, range_m=range_m, sigma_m=2)
    state, covariance, _ = ours.estimate(ours.step(ours.start(START, SPREAD), 0.5, row).belief)
    # Ours measures the angles across and up from the measured ray, which differs in the second order.
    np.testing.assert_allclose(state, theirs.x, atol=2e-3)
    np.testing.assert_allclose(covariance, theirs.P, atol=5e-3)


@pytest.mark.parametrize("kind", ["constant_velocity", "constant_acceleration", "coordinated_turn"])
def test_spherical_prediction_solves_the_papers_differential_equations(kind):
    """Equations 3, 7, B-3 and B-6, in the paper's axes: azimuth and turn rate anticlockwise, azimuth from east."""
    turn, acceleration = 0.3 * (kind == "coordinated_turn"), np.array([9.0, -4, 2]) * (kind == "constant_acceleration")

    def frame(psi, theta):
        outward, right, up = sight_axes(math.pi / 2 - psi, theta)
        return np.array([-right, up, outward])

    def rates(_, x):
        omega, rise, tau, psi, theta, s = x[:6]
        side, lift, push = frame(psi, theta) @ x[6:]
        sin, cos, tan = math.sin(theta), math.cos(theta), math.tan(theta)
        return [
            -2 * tau * omega + rise * omega * tan + turn * (tau * cos - rise * sin) + side,
            -omega * omega * tan - 2 * rise * tau + turn * omega * sin + lift,
            rise * rise + omega * omega - tau * tau - turn * omega * cos + push,
            *(omega / cos, rise, -tau * s, *(-tau * x[6:])),
        ]

    (azimuth, theta), s = bearing(START[:3]), 1 / np.linalg.norm(START[:3])
    first = [
        *(s * frame(math.pi / 2 - azimuth, theta) @ START[3:]),
        math.pi / 2 - azimuth,
        theta,
        s,
        *(s * acceleration),
    ]
    last = solve_ivp(rates, (0, 6), first, rtol=1e-11, atol=1e-14).y[:, -1]
    ours = Filter([Model(kind, 0.0)], spherical=True, unscented=False)
    belief = ours.start(START, SPREAD)
    belief.modes[0, MEAN, TURN], belief.modes[0, MEAN, ACCELERATION:] = -turn, s * acceleration
    axes = frame(last[3], last[4])
    np.testing.assert_allclose(
        ours.estimate(ours.predict(belief, 6)).state, [*axes[2], *(last[:3] @ axes)] / last[5], atol=1e-5
    )


@pytest.mark.parametrize("kind", ["constant_velocity", "constant_acceleration", "coordinated_turn"])
def test_both_coordinates_carry_a_small_covariance_alike_even_when_the_centre_moves(kind):
    cartesian, spherical = (
        Filter([Model(kind, 0.5, 1e-4)], spherical=s, unscented=False, onset_mps2=1, onset_turn_rate=0.01)
        for s in (False, True)
    )
    estimates = []
    for tracker in (cartesian, spherical):
        belief = tracker.start(START, SPREAD / 100, (10.0, 20.0, 30.0))
        np.testing.assert_allclose(tracker.estimate(belief).covariance, SPREAD / 100, atol=1e-10)
        for origin in ((50.0, 0.0, 0.0), (-90.0, 70.0, 5.0)):
            belief = tracker.predict(belief, 2.0, origin)
        estimates.append(tracker.estimate(belief))
    np.testing.assert_allclose(estimates[1].state, estimates[0].state, atol=1e-6)
    np.testing.assert_allclose(estimates[1].covariance, estimates[0].covariance, rtol=1e-4, atol=1e-5)


@each_filter
@pytest.mark.parametrize("start", [(0, -400, 500, 0, 100, 0), (-400, 1500, 100, 100, 0, 0)], ids=["overhead", "north"])
def test_it_is_consistent_on_a_pass_straight_overhead_and_across_north(spherical, unscented, start):
    random, tracker, runs = (
        np.random.default_rng(3),
        Filter([Model("constant_velocity", 0.01)], spherical=spherical, unscented=unscented),
        40,
    )
    (step, noise), nees = kinematics(2, 0.1, 0.01), np.zeros(80)
    for _ in range(runs):
        truth = np.array(start, dtype=float)
        belief = tracker.start(truth + random.normal(0, 2, 6), 4 * np.eye(6))
        for frame, kick in enumerate(random.multivariate_normal(np.zeros(6), noise, 80)):
            truth = step @ truth + kick
            (azimuth, elevation), errors = bearing(truth[:3]), random.normal(0, 1, 3)
            # The azimuth's noise is taken across the ray, as an imager's is.
            azimuth, elevation = bearing([1, *(1e-3 * errors[:2])] @ sight_axes(azimuth, elevation))
            row = polar(
                azimuth=azimuth,
                elevation=elevation,
                sigma_angle=1e-3,
                range_m=np.linalg.norm(truth[:3]) + errors[2],
                sigma_m=1,
            )
            row[0, 19] = 1e-6
            belief = tracker.step(belief, 0.1, row).belief
            state, covariance, _ = tracker.estimate(belief)
            nees[frame] += (state - truth) @ np.linalg.solve(covariance, state - truth)
    low, high = stats.chi2.interval(1 - RISK / 80, 6 * runs)
    assert ((low < nees) & (nees < high)).all()


@each_filter
@given(st.lists(st.tuples(st.floats(0, 3), st.floats(-9, 1), st.booleans()), min_size=1, max_size=30))
def test_the_covariance_stays_positive_whatever_the_steps_and_precisions(spherical, unscented, steps):
    tracker = Filter(
        [*CV, Model("constant_acceleration", 9), Model("coordinated_turn", 3, 0.01)],
        spherical=spherical,
        unscented=unscented,
    )
    belief = tracker.start(START, SPREAD)
    for dt, exponent, ranged in steps:
        azimuth, elevation, range_m = azimuth_elevation_range(tracker.estimate(tracker.predict(belief, dt)).state)
        angles = {"azimuth": azimuth, "elevation": elevation, "sigma_angle": 10**exponent / 1000}
        belief = tracker.step(
            belief, dt, polar(range_m=range_m, sigma_m=10**exponent, **({} if ranged else angles))
        ).belief
        variances = np.linalg.eigvalsh(tracker.estimate(belief).covariance)
        assert variances[0] > -1e-12 * variances[-1]


def test_the_nearest_candidate_is_taken_and_the_gate_refuses_or_softens():
    tracker = Filter(CV)
    belief = tracker.start(START, np.eye(6))
    rows = np.vstack([position(START[:3] + np.array([east, 0, 0]), np.eye(3)) for east in (30, 8, -9)])

    def moved(**gate):
        update = tracker.step(belief, 0, rows, **gate)
        assert (update.nearest, update.surprise) == (1, pytest.approx(32))
        return tracker.estimate(update.belief).state[0] - START[0]

    assert (moved(), moved(gate=16), moved(gate=16, reach=40)) == pytest.approx((4, 0, 2))
    np.testing.assert_array_equal(tracker.estimate(belief).state, START)


@each_filter
def test_a_bearing_that_points_away_from_the_track_is_refused(spherical, unscented):
    tracker = Filter(CV, spherical=spherical, unscented=unscented)
    belief = tracker.start([0, 5000, 0, 0, 0, 0], 100**2 * np.eye(6))
    assert tracker.step(belief, 0, polar(azimuth=math.radians(179), sigma_angle=1e-3)).surprise > 1000
