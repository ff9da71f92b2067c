"""Procedures that measure an array, the calibration that they produce, and its use on a bench."""

from .adi_pickles import AdiCalibration
from .applied import Calibrated, open_calibrated
from .calibration import Calibration
from .checking import Check, check
from .covariance_calibration import Sky, self_calibrate_covariance
from .procedures import calibrate, renew, transmitting
from .report import write_report
from .self_calibration import self_calibrate
from .sightings import PoorCalibration, Progress
from .sweeping import sweep

__all__ = [
    "AdiCalibration",
    "Calibrated",
    "Calibration",
    "Check",
    "PoorCalibration",
    "Progress",
    "Sky",
    "calibrate",
    "check",
    "open_calibrated",
    "renew",
    "self_calibrate",
    "self_calibrate_covariance",
    "sweep",
    "transmitting",
    "write_report",
]
