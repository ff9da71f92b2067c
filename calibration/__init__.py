"""Array calibration: the procedures that measure an array, their result, and its use on a bench.

`measure` takes reference measurements, `solvers` fits an array model to them, and `file` stores it.
The procedures that join those steps stand here.
"""

from .._moved import keep_old_attributes
from .._progress import Progress
from .calibrated import Calibrated
from .chain import Chain, open_calibrated
from .checking import Check, check
from .comparison import Comparison, compare
from .deskewing import Deskewed
from .file.adi_pickles import AdiCalibration
from .file.calibration import Calibration
from .importing import patterns_from_table, states_from_touchstone
from .measure.placement import Placement
from .measure.references import PoorCalibration
from .procedures import calibrate, renew, transmitting
from .report import write_report
from .self_calibration import self_calibrate
from .solvers.covariance import Sky, self_calibrate_covariance
from .solvers.methods import Direct, Gated, Method, Pooled, Swept
from .sweeping import sweep

__all__ = [
    "AdiCalibration",
    "Calibrated",
    "Calibration",
    "Chain",
    "Check",
    "Comparison",
    "Deskewed",
    "Direct",
    "Gated",
    "Method",
    "Placement",
    "Pooled",
    "PoorCalibration",
    "Progress",
    "Sky",
    "Swept",
    "calibrate",
    "check",
    "compare",
    "open_calibrated",
    "patterns_from_table",
    "renew",
    "self_calibrate",
    "self_calibrate_covariance",
    "states_from_touchstone",
    "sweep",
    "transmitting",
    "write_report",
]

keep_old_attributes(__name__)
