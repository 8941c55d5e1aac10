"""The type III track update, which takes a composite as a linear measurement of the whole state.

The type IV update takes each line of sight as it comes: that is `Filter.step`.
"""

import numpy as np

from estimators.filters import Belief, Filter, Update
from estimators.motion import Motion
from hil.frames import Array


def composite_update(tracker: Filter, belief: Belief, dt_s: float, state: Array, covariance: Array) -> Update:
    """Predict a filter of one constant-velocity model by `dt_s`, and take in a composite's state and covariance."""
    ahead = Motion(*tracker.estimate(tracker.predict(belief, dt_s))[:2])
    innovation = state - ahead.state
    surprise = float(innovation @ np.linalg.solve(ahead.covariance + covariance, innovation))
    return Update(tracker.start(*ahead.corrected(state, covariance)), 0, surprise)
