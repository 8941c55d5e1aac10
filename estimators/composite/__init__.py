"""Composite measurements from the lines of sight of separate sensors, callable on arrays."""

from estimators.composite.forming import interpolated_fit, synchronous_fit

__all__ = ["interpolated_fit", "synchronous_fit"]
