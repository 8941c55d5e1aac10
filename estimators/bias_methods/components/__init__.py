"""The three methods on the bus."""

from estimators.bias_methods.components.bearings import BearingRegistration as BearingRegistration
from estimators.bias_methods.components.cameras import CameraRegistration as CameraRegistration
from estimators.bias_methods.components.radars import TrackRegistration as TrackRegistration
