"""Arrays in, arrays out: geometry, Φ design, sparse solvers, filters and bounds. No I/O and no clock."""

from ._numba import Booleans, Complexes, Floats, Integers
from .angles import angles_deg, unit_vector, wrap_deg
from .array import DEFAULT_MODEL_ERROR, SPEED_OF_LIGHT_M_S, ArrayModel, ModelError
from .band import Band, BandSelector
from .bound import cramer_rao_deg
from .designers import AdaptiveDesigner, ClosedFormDesigner, Designer, FramePlan, RandomDesigner
from .errors import InputError, SparsebeamError, unknown_name
from .estimate import Detection, Estimate, Estimator
from .estimators import OmpEstimator, SblEstimator
from .manifold import Manifold
from .network import Network
from .observation import Dwell, Observation
from .prior import Prior
from .track_manager import TrackRules
from .tracker import EkfTracker, Track, Tracker
from .warm_up import on_first_compile, warm_up

__all__ = [
    "DEFAULT_MODEL_ERROR",
    "SPEED_OF_LIGHT_M_S",
    "AdaptiveDesigner",
    "ArrayModel",
    "Band",
    "BandSelector",
    "Booleans",
    "ClosedFormDesigner",
    "Complexes",
    "Designer",
    "Detection",
    "Dwell",
    "EkfTracker",
    "Estimate",
    "Estimator",
    "Floats",
    "FramePlan",
    "InputError",
    "Integers",
    "Manifold",
    "ModelError",
    "Network",
    "Observation",
    "OmpEstimator",
    "Prior",
    "RandomDesigner",
    "SblEstimator",
    "SparsebeamError",
    "Track",
    "TrackRules",
    "Tracker",
    "angles_deg",
    "cramer_rao_deg",
    "on_first_compile",
    "unit_vector",
    "unknown_name",
    "warm_up",
    "wrap_deg",
]
