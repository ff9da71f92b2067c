"""Arrays in, arrays out: geometry, Φ design, sparse solvers, filters and bounds. No I/O and no clock."""

from ._numba import Booleans, Complexes, Floats, Integers
from .adaptive_grid import focus_grid
from .angles import angles_deg, unit_vector, wrap_deg
from .array import DEFAULT_MODEL_ERROR, SPEED_OF_LIGHT_M_S, ArrayModel, ModelError
from .band import Band, BandSelector
from .baselines import (
    BartlettEstimator,
    MusicEstimator,
    MvdrEstimator,
    RootMusicEstimator,
    SmoothedMusicEstimator,
)
from .basis_pursuit import basis_pursuit
from .bound import cramer_rao_deg
from .carrier import Carrier, CarrierEstimate, CarrierEstimator
from .clutter import Clutter
from .designers import (
    AdaptiveDesigner,
    ClosedFormDesigner,
    Designer,
    FramePlan,
    GaussianDesigner,
    PrintedDesigner,
    RandomDesigner,
)
from .errors import InputError, SparsebeamError, unknown_name
from .estimate import Detection, Estimate, Estimator
from .estimators import L1Estimator, OmpEstimator, SblEstimator
from .manifold import Manifold
from .network import Network
from .observation import Dwell, Observation
from .prior import Prior
from .track_manager import TrackRules
from .tracker import EkfTracker, ParticleTracker, Track, Tracker, UkfTracker
from .warm_up import on_first_compile, warm_up
from .waveforms import Code, Pulse, Ramp, Waveform

__all__ = [
    "DEFAULT_MODEL_ERROR",
    "SPEED_OF_LIGHT_M_S",
    "AdaptiveDesigner",
    "ArrayModel",
    "Band",
    "BandSelector",
    "BartlettEstimator",
    "Booleans",
    "Carrier",
    "CarrierEstimate",
    "CarrierEstimator",
    "ClosedFormDesigner",
    "Clutter",
    "Code",
    "Complexes",
    "Designer",
    "Detection",
    "Dwell",
    "EkfTracker",
    "Estimate",
    "Estimator",
    "Floats",
    "FramePlan",
    "GaussianDesigner",
    "InputError",
    "Integers",
    "L1Estimator",
    "Manifold",
    "ModelError",
    "MusicEstimator",
    "MvdrEstimator",
    "Network",
    "Observation",
    "OmpEstimator",
    "ParticleTracker",
    "PrintedDesigner",
    "Prior",
    "Pulse",
    "Ramp",
    "RandomDesigner",
    "RootMusicEstimator",
    "SblEstimator",
    "SmoothedMusicEstimator",
    "SparsebeamError",
    "Track",
    "TrackRules",
    "Tracker",
    "UkfTracker",
    "Waveform",
    "angles_deg",
    "basis_pursuit",
    "cramer_rao_deg",
    "focus_grid",
    "on_first_compile",
    "unit_vector",
    "unknown_name",
    "warm_up",
    "wrap_deg",
]
