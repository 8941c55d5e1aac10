"""Compiled Kalman filters, callable on arrays."""

from estimators.filters.filter import Belief, Estimate, Filter, Model, Update
from estimators.filters.measurements import from_sightings, polar, position

__all__ = ["Belief", "Estimate", "Filter", "Model", "Update", "from_sightings", "polar", "position"]
