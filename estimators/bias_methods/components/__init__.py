"""The three methods on the bus."""

from estimators.bias_methods.components.bearings import BearingRegistration
from estimators.bias_methods.components.cameras import CameraRegistration
from estimators.bias_methods.components.radars import TrackRegistration

__all__ = ["BearingRegistration", "CameraRegistration", "TrackRegistration"]
