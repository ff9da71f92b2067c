"""Turning a fit into detections, with their deviations and a measure of how much they explain."""

import math

import numpy as np

from .._numba import Booleans, Floats, Integers
from ..fitting.fit import Fit
from ..fitting.rank import chance_of_fit
from ..fitting.uncertainty import variances
from ..geometry.angles import UP, bearing_deg, wrap_deg
from ..geometry.array import SPEED_OF_LIGHT_M_S
from ..geometry.manifold import Manifold
from ..geometry.response import tangents
from ..linalg import dot
from .estimate import Detection, Estimate
from .merging import merged, same_direction

_LEAST_NOISE = 1e-12  # of the mean power
_RANDOM_ODDS = 0.5  # that a signature which fits no better than chance is random, and not a room's
_DOMINANT_SHARES = (1 / 3, 1 / 2)
_COINCIDENT_DEVIATIONS = 0.5
_OVERFULL = 4.0  # times the noise beside it: the smallest eigenvalue of a segment with a source too many
_LEAST_EXPLAINED = 0.05


def report(fit: Fit, ambiguous: Booleans, supported: Booleans, grid: Floats, grid_powers: Floats) -> Estimate:
    """The estimate that `fit` stands for.

    ambiguous: (L,), for each path. grid_powers: (G,) at `grid` (G, 3), which become the spectrum.
    supported: (K,), whether this frame bears each source out. The others are not reported.
    """
    problem = fit.problem
    limit = problem.max_sources
    observation = fit.problem.observation
    # Where the sources fill every channel, the noise may be lost in its own uncertainty.
    in_band = max(
        fit.scene.noise - problem.load, math.sqrt(abs(fit.solution.covariance[-1, -1])) / 2, _LEAST_NOISE
    )
    in_band = min(in_band, 1.0)
    noise = min(in_band / observation.band_share, observation.noise_ceiling / observation.power)
    if observation.band_share < 1 and math.isfinite(observation.noise_ceiling):
        noise = observation.noise_ceiling / observation.power  # a few bins say little of their own noise
    # A pair finds one source at most, so there it takes more than that to be crowded.
    overfull = in_band * observation.power > _OVERFULL * observation.band_share * observation.noise_ceiling
    return Estimate(
        _detections(fit, ambiguous, supported, noise) if fit.count else (),
        fit.quality.explained,
        fit.quality.dispersion,
        noise * observation.power,
        grid_powers / noise,
        grid,
        crowded=fit.count >= limit > 1 or (limit == 1 and overfull),
        channel_gains=None if problem.faults.gains is None else np.abs(problem.faults.gains),
        faults=problem.faults,
    )


def _detections(fit: Fit, ambiguous: Booleans, supported: Booleans, noise: float) -> tuple[Detection, ...]:
    manifold = fit.problem.manifold
    directions, aliased = fit.folded
    total, lasting = variances(fit)
    # A signature that fits badly was scaled up until its fitting part had all the power.
    snrs = fit.path_powers * (max(1 - fit.unstated_variance, _LEAST_EXPLAINED) / noise)
    wavenumber = 2 * math.pi * manifold.frequency_hz / SPEED_OF_LIGHT_M_S
    stray_deg = _stray_std_deg(fit)

    detections: dict[int, Detection] = {}  # by path
    for path, curvature in enumerate(fit.scene.curvatures.tolist()):
        if not supported[fit.scene.owners[path]]:
            continue
        u = directions[path]
        azimuth_deg, elevation_deg = bearing_deg(*u.tolist())
        std_deg, elevation_std_deg = _deviations_deg(manifold, fit.scene.directions[path], u, total[path])
        lasting_share = lasting[path, 0] / (total[path, 0] + 1e-300)
        mirrored = manifold.field.has_mirror_image(u, math.radians(elevation_std_deg))
        detection = Detection(
            azimuth_deg=azimuth_deg,
            elevation_deg=elevation_deg,
            std_deg=min(math.hypot(std_deg, stray_deg), 180.0),
            snr_db=10 * math.log10(snrs[path] + 1e-30),
            elevation_std_deg=elevation_std_deg,
            bias_std_deg=min(math.hypot(std_deg * math.sqrt(lasting_share), stray_deg), 180.0),
            ambiguous=bool(aliased[path] or ambiguous[path] or mirrored),
            range_m=1 / (curvature * wavenumber) if curvature else None,
            echo=path >= fit.count,
        )
        # Signals that are partly coherent are fitted as several paths from one direction.
        twin = next(
            (k for k, other in detections.items() if _is_twin(detection, other, fit.scene.owners[[path, k]])),
            None,
        )
        if twin is None:
            detections[path] = detection
        elif not detection.echo or fit.scene.owners[path] != twin:
            detections[twin] = merged([detections[twin], detection])
    return tuple(sorted(detections.values(), key=lambda detection: -detection.snr_db))


def _is_twin(path: Detection, other: Detection, owners: Integers) -> bool:
    if path.echo and owners[0] != owners[1]:
        return same_direction(path, other)
    # The fit told the paths apart, so they count as two unless their bearings all but coincide.
    apart_deg = math.hypot(
        wrap_deg(path.azimuth_deg - other.azimuth_deg), path.elevation_deg - other.elevation_deg
    )
    return apart_deg < _COINCIDENT_DEVIATIONS * min(path.std_deg, other.std_deg)


def _stray_std_deg(fit: Fit) -> float:
    """What a deviation gains from the chance that the bearing has nothing to do with the source.

    A signature of random phases, as on an array that was never calibrated, also fits some plane wave.
    """
    if not fit.is_rough or fit.problem.h.shape[1] < 2:
        return 0.0
    explained = fit.quality.explained
    # Where most of a signature comes from elsewhere, its strongest wave need not be the direct one.
    chance = max(chance_of_fit(fit.problem, explained), float(np.interp(explained, _DOMINANT_SHARES, [1, 0])))
    field = fit.problem.manifold.field
    all_round = field.shape in ("ring", "volume") or field.is_level
    return math.sqrt(_RANDOM_ODDS * chance) * (360 if all_round else 180) / math.sqrt(12)


def _deviations_deg(manifold: Manifold, fitted: Floats, u: Floats, variance: Floats) -> tuple[float, float]:
    """In azimuth and elevation at u, from the variances along the fitted axes at its look-alike `fitted`."""
    field = manifold.field
    along = [math.sqrt(abs(each)) for each in variance.tolist()[:2]]
    if field.shape == "line" or field.is_level:
        axis = field.angles - 1  # the one that runs towards the edge of the field of view
        along[axis] = _near_the_edge(along[axis] * abs(dot(fitted, field.front)), abs(dot(u, field.front)))
    turn, rise = (min(each, math.pi) ** 2 for each in along)
    # The fitted axes are those of azimuth and elevation, turned by an angle with this squared cosine.
    aligned = min(dot(tangents(u, UP)[0], tangents(u, manifold.geometry.pole)[0]) ** 2, 1.0)
    azimuth = math.sqrt(aligned * turn + (1 - aligned) * rise)
    elevation = math.sqrt((1 - aligned) * turn + aligned * rise)
    azimuth /= math.sqrt(max(1 - u[2] ** 2, 1e-12))  # meridians converge
    return min(math.degrees(azimuth), 180.0), min(math.degrees(elevation), 180.0)


def _near_the_edge(cosine_std: float, sine: float) -> float:
    """The deviation of an angle from end-on, of which the array measures the cosine.

    End-on the slope vanishes and a linear account gives infinity. This is half of how far two deviations reach.
    """
    angle = math.asin(min(sine, 1.0))
    outwards = math.acos(max(math.cos(angle) - 2 * cosine_std, -1.0)) - angle
    inwards = angle - math.acos(min(math.cos(angle) + 2 * cosine_std, 1.0))
    return max(outwards, inwards) / 2
