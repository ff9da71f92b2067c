"""Signal processing for direction of arrival (DOA) and radar: arrays in, arrays out.

Geometry, Φ design, signal detection, sparse solvers, estimators, filters and bounds belong here, with a
subpackage for each step, and so does every numba kernel. Nothing here opens a file or reads a clock.
"""

from .._moved import keep_old_attributes
from ._numba import Booleans, Complexes, Floats, Integers
from .beams.beam import Beam
from .beams.figures import PatternFigures
from .carriers.estimator import Carrier, CarrierEstimate, CarrierEstimator
from .errors import InputError, SparsebeamError, unknown_name
from .estimation.baselines import (
    BartlettEstimator,
    MusicEstimator,
    MvdrEstimator,
    RootMusicEstimator,
    SmoothedMusicEstimator,
)
from .estimation.estimate import Detection, Estimate, Estimator
from .estimation.sparse import L1Estimator, MaximumLikelihood, OmpEstimator, SblEstimator
from .fitting.bound import cramer_rao_deg
from .geometry.adaptive_grid import focus_grid
from .geometry.angles import angles_deg, unit_vector, wrap_deg
from .geometry.array import DEFAULT_MODEL_ERROR, SPEED_OF_LIGHT_M_S, ArrayModel, ModelError
from .geometry.manifold import Manifold
from .geometry.named_patterns import named_patterns
from .geometry.network import Network
from .geometry.pattern_fit import fit_patterns
from .geometry.pattern_table import PatternTable
from .geometry.patterns import Patterns
from .geometry.prior import Prior
from .phi_design.designers import (
    AdaptiveDesigner,
    ClosedFormDesigner,
    Designer,
    FramePlan,
    GaussianDesigner,
    PrintedDesigner,
    RandomDesigner,
)
from .phi_design.sweep import SweepDesigner
from .signals.band import Band, BandSelector
from .signals.clutter import Clutter
from .signals.observation import Dwell, Observation
from .signals.waveforms import Code, Pulse, Ramp, Waveform
from .solvers.basis_pursuit import basis_pursuit
from .solvers.l1 import weighted_l1
from .solvers.omp import omp as orthogonal_matching_pursuit
from .solvers.samp import samp as sparsity_adaptive_matching_pursuit
from .solvers.sbl import sbl as sparse_bayesian_learning
from .tracking.track_manager import TrackRules
from .tracking.tracker import EkfTracker, ParticleTracker, Track, Tracker, UkfTracker
from .warm_up import on_first_compile, warm_up

# The names that an engineer looks for. The bearing filter is linear, though a track wraps round the circle.
CombinerNetwork = Network
KalmanTracker = EkfTracker

__all__ = [
    "DEFAULT_MODEL_ERROR",
    "SPEED_OF_LIGHT_M_S",
    "AdaptiveDesigner",
    "ArrayModel",
    "Band",
    "BandSelector",
    "BartlettEstimator",
    "Beam",
    "Booleans",
    "Carrier",
    "CarrierEstimate",
    "CarrierEstimator",
    "ClosedFormDesigner",
    "Clutter",
    "Code",
    "CombinerNetwork",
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
    "KalmanTracker",
    "L1Estimator",
    "Manifold",
    "MaximumLikelihood",
    "ModelError",
    "MusicEstimator",
    "MvdrEstimator",
    "Network",
    "Observation",
    "OmpEstimator",
    "ParticleTracker",
    "PatternFigures",
    "PatternTable",
    "Patterns",
    "PrintedDesigner",
    "Prior",
    "Pulse",
    "Ramp",
    "RandomDesigner",
    "RootMusicEstimator",
    "SblEstimator",
    "SmoothedMusicEstimator",
    "SparsebeamError",
    "SweepDesigner",
    "Track",
    "TrackRules",
    "Tracker",
    "UkfTracker",
    "Waveform",
    "angles_deg",
    "basis_pursuit",
    "cramer_rao_deg",
    "fit_patterns",
    "focus_grid",
    "named_patterns",
    "on_first_compile",
    "orthogonal_matching_pursuit",
    "sparse_bayesian_learning",
    "sparsity_adaptive_matching_pursuit",
    "unit_vector",
    "unknown_name",
    "warm_up",
    "weighted_l1",
    "wrap_deg",
]

keep_old_attributes(__name__)
