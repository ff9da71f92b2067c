"""Compressive direction finding and radar, with phased arrays and SDRs in the loop.

The everyday names stand here, and each is imported on its first use. The rest are in the packages
`dsp`, `hal`, `controllers` and `calibration`, and the sparse solvers are in `solve`.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from ._moved import OldPathFinder

if TYPE_CHECKING:
    from . import solve as solve
    from .calibration import Calibration, Chain, calibrate, open_calibrated
    from .controllers import Beamformer, CarrierSensor, DirectionFinder, Radar, as_table
    from .controllers.bearings import bearings
    from .dsp import ArrayModel, Beam, InputError, SparsebeamError
    from .hal import open_bench, open_radar
    from .tools.evaluation import evaluate

__version__ = "0.3.0"
__all__ = [
    "ArrayModel",
    "Beam",
    "Beamformer",
    "Calibration",
    "CarrierSensor",
    "Chain",
    "DirectionFinder",
    "InputError",
    "Radar",
    "SparsebeamError",
    "__version__",
    "as_table",
    "bearings",
    "calibrate",
    "evaluate",
    "open_bench",
    "open_calibrated",
    "open_radar",
]

# From the lowest layer up, so that asking for a name loads no more than its own package needs.
_PACKAGES = ("dsp", "hal", "controllers", "calibration")
_MODULES = (*_PACKAGES, "solve")

sys.meta_path.append(OldPathFinder())


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name == "evaluate":  # which joins the loop to calibrations and to workers
        return import_module(".tools.evaluation", __name__).evaluate
    if name in __all__:
        for package_name in _PACKAGES:
            package = import_module(f".{package_name}", __name__)
            if name in package.__all__:
                return getattr(package, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_MODULES})
