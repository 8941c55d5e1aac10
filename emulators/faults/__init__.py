"""Faults: one mechanism, for emulated, real and recorded sources alike."""

from emulators.faults.base import Fault, FaultSettings, ReportFault

__all__ = ["Fault", "FaultSettings", "ReportFault"]
