"""The type III track update, which takes a composite as a linear measurement of the whole state.

The type IV update takes each line of sight as it comes: that is `Filter.step`.
"""

from estimators.filters import Belief, Filter
from estimators.motion import Motion
from hil.frames import Array


def composite_update(tracker: Filter, belief: Belief, dt_s: float, state: Array, covariance: Array) -> Belief:
    """Predict a filter of one constant-velocity model by `dt_s`, and take in a composite's state and covariance."""
    ahead = Motion(*tracker.estimate(tracker.predict(belief, dt_s))[:2])
    return tracker.start(*ahead.corrected(state, covariance))
