"""The reasons to refuse a calibration. Each message names the cause and the next step."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy

from ...dsp import ArrayModel, Booleans, Complexes, Floats, Integers, Manifold
from ..file.calibration import Response
from ..file.stored import to_db
from ..measure.placement import Placement, has_aperture
from ..measure.references import PoorCalibration, ReferenceMeasurements
from ..measure.signatures import SpatialSignatures
from .gain_fit import GainFit

DEAD_DB = -15.0  # against a typical element. Real Phasers spread by 4 dB.
UNEVEN_DB = 2.5  # RMS over the elements. Those of real Phasers differ by 1.4 dB.
DEEPEST_FADE_DB = -30.0  # one element in a thousand lies deeper in a Rayleigh fade
_HEARD = 4.0  # deviations
_LEAST_CONTRAST = 2.0
_MOST_RIVAL = 0.25
_MOST_WEIGHT_ERROR = 0.3  # relative, RMS: as much as 17°
_MOST_WANDER = 0.5  # the same for a full array, where it is the scene that changes, and frames average that
_MOST_PHASE_STD_DEG = 8.0
# A reflection of -6 dB ripples the gains by 3.2 dB RMS. Real Phasers' elements differ by 1.4 dB in all.
_MOST_RIPPLE_DB = 2.5
_RIPPLE_SHARE = 0.6  # of the gains' variance, which one reflection should explain
_LEAST_SPARE = 6
_FRONT_TO_BACK_DB = 13.0  # of the levels round a ring. Coupling and a mast in the middle make up to 12 dB.
_FAINT_DB = -20.0
_OUT_OF_VIEW_DB = -45.0
_FACING_CORRELATION = 0.8  # one dead element at the back reaches 0.71

FOR_ANTENNAS = (
    "measure the antennas with --sweep, give their --patterns, or measure only the receivers with --wired"
)
"""The next step wherever one direction cannot describe the antennas."""
FOR_FACING_AWAY = "measure the receivers with --wired, or turn the array with --sweep"
DIRECTIONAL = (
    "the elements that face the source hear it far better than those behind, so they are directional, and one "
    f"direction's gains are wrong in every other: {FOR_ANTENNAS}"
)


class TooWeak(PoorCalibration):
    """More dwells, or a stronger source, would mend it."""


@contextmanager
def advising_on_coherence(measurements: ReferenceMeasurements) -> Iterator[None]:
    """Add to a refusal what --coherent-dwells could have to do with it."""
    try:
        yield
    except PoorCalibration as error:
        if measurements.run_starts.any():
            advice = (
                "With --coherent-dwells, the tone must be steady and the dwells' times exact to the sample"
            )
        elif measurements.phi.shape[1] == 1:
            advice = "One channel shows only levels: if the tone keeps its phase, add --coherent-dwells"
        else:
            raise
        raise PoorCalibration(f"{error}. {advice}") from error


def check_source(signatures: SpatialSignatures) -> None:
    if signatures.contrast < _LEAST_CONTRAST:
        raise TooWeak(
            "no source stands above the noise: check that it is on, in front of the array and within the band, "
            "and that it does not sit exactly on the centre frequency"
        )


def check_in_view(array: ArrayModel, placements: list[Placement], frequency_hz: float) -> None:
    """The patterns must be known where the source stands, and every element must hear it from somewhere."""
    if array.patterns is None or placements[0].wired:
        return
    for place in placements:
        if not array.patterns.covers(place.direction[None])[0]:
            raise PoorCalibration(
                f"{array.patterns.name} does not reach the source at azimuth {place.azimuth_deg:g}° and elevation "
                f"{place.elevation_deg:g}°: put the source within its angles"
            )
    if len(deaf := facing_away(array, placements, frequency_hz, _OUT_OF_VIEW_DB)):
        raise TooWeak(f"element {', '.join(map(str, deaf))} faces away from the source: {FOR_FACING_AWAY}")


def facing_away(
    array: ArrayModel, placements: list[Placement], frequency_hz: float, level_db: float = _FAINT_DB
) -> Integers:
    """The elements whose patterns lie below `level_db`, against the best one's, at all of `placements`."""
    levels = np.abs(array.steering(np.array([place.direction for place in placements]), frequency_hz))
    return np.flatnonzero(to_db(levels / (levels.max(axis=0) + 1e-300)).max(axis=1) < level_db)


def check_determined(fit: GainFit, full_array: bool) -> None:
    if fit.undetermined > 0 or (fit.spare < _LEAST_SPARE and not full_array):
        raise TooWeak(
            f"{len(fit.misfit)} dwell(s) cannot tell the elements apart: "
            "take more dwells, each with other weights and with every element on"
        )


def check_fit(signatures: SpatialSignatures, fit: GainFit, full_array: bool) -> None:
    if signatures.second_source > _MOST_RIVAL:
        raise PoorCalibration(
            f"a second source or a strong reflection arrives only {-10 * math.log10(signatures.second_source):.0f} dB "
            "below the first: switch it off or screen it, or pick out the reference with --offset-hz"
        )
    if fit.weight_variance > (_MOST_WANDER if full_array else _MOST_WEIGHT_ERROR) ** 2:
        raise PoorCalibration(
            f"one still source does not explain the dwells (it leaves {math.sqrt(fit.misfit.mean()):.0%} over): "
            "switch off other sources, hold the reference still, and check which elements feed which channel"
        )


def check_certain(phase_std_deg: Floats) -> None:
    if (typical_deg := float(np.median(phase_std_deg))) > _MOST_PHASE_STD_DEG:
        raise TooWeak(
            f"the phases are uncertain by {typical_deg:.0f}°: use a stronger source, or more dwells"
        )


def levels_db(gains: Complexes, has_signal: Booleans) -> Floats:
    """(M,), against an element just above the median, so that half an array can be dead and still be named."""
    return np.asarray(to_db(gains) - np.quantile(to_db(gains[has_signal]), 0.6, method="higher"))


def spread_db(gains: Complexes, live: Booleans, groups: Integers) -> float:
    """The deviation of the live elements' levels, each from the mean of its group (M,)."""
    by_group = [to_db(gains[live & (groups == group)]) for group in np.unique(groups[live])]
    squares = sum(np.sum((levels - levels.mean()) ** 2) for levels in by_group)
    return math.sqrt(squares / max(live.sum() - len(by_group), 1))


def faded(fit: GainFit, live: Booleans, groups: Integers) -> Booleans:
    """(M,): the weak elements that a fade explains. They still hear the source, and the others' levels ripple."""
    variance = np.diagonal(fit.covariance).reshape(2, -1).sum(axis=0)
    hearing = (np.abs(fit.h) ** 2 > _HEARD**2 * variance) & (levels_db(fit.h, live) > DEEPEST_FADE_DB)
    return np.asarray(~live & hearing & (spread_db(fit.h, live, groups) > UNEVEN_DB))


def are_directional(gains: Complexes, array: ArrayModel, frequency_hz: float, toward: Floats) -> bool:
    """Whether the levels of `gains` (M,) fall from the side of a ring that faces the source to the far side."""
    if not has_aperture(array.positions_m) or Manifold(array, frequency_hz).field.shape not in (
        "ring",
        "volume",
    ):
        return False
    outward = array.positions_m - array.positions_m.mean(axis=0)
    facing = outward @ toward / np.linalg.norm(outward, axis=1).max()
    levels = np.maximum(to_db(gains) - to_db(gains).max(), DEEPEST_FADE_DB)
    if np.ptp(facing) < 1 or np.ptp(levels) < _FRONT_TO_BACK_DB:
        return False
    line = scipy.stats.linregress(facing, levels)
    return bool(line.slope * np.ptp(facing) > _FRONT_TO_BACK_DB and line.rvalue > _FACING_CORRELATION)


def live_elements(gains: Complexes, has_signal: Booleans) -> Booleans:
    """(M,): which elements answer. `has_signal` is false for those whose receiver is silent."""
    live = has_signal & (levels_db(gains, has_signal) > DEAD_DB)
    if live.sum() < max(2, len(live) / 2):
        raise PoorCalibration(
            f"only element(s) {', '.join(map(str, np.flatnonzero(live)))} answer: "
            "check the others' cables, supplies and gain settings"
        )
    return np.asarray(live)


def check_ripple(
    response: Response, live: Booleans, groups: Integers, array: ArrayModel, toward: Floats
) -> None:
    """A coherent reflection fits as well as none, for it only changes the gains. But it makes their sizes
    ripple across the array, as cos(k (u' - u)·p), which the elements' own errors seldom do.

    groups: (M,), elements of one group share a level of their own.
    """
    gains = response.element_gains
    live = live & (levels_db(gains, live) > DEAD_DB)
    levels = np.equal.outer(groups[live], np.unique(groups[live])).astype(float)
    if live.sum() - levels.shape[1] < 3:
        return
    manifold = Manifold(array, response.frequency_hz)
    beats = (manifold.dictionary * manifold.steering(toward[None]).conj())[live].T
    off_level = np.eye(len(levels)) - levels @ np.linalg.pinv(levels)
    waves = off_level @ np.stack([beats.real, beats.imag], axis=2)
    sizes_db = off_level @ to_db(gains[live])
    fitted_db = waves @ (np.linalg.pinv(waves, 1e-3) @ sizes_db)[..., None]
    ripple_db = float(np.sqrt(np.mean(fitted_db**2, axis=1)).max())
    if ripple_db > _MOST_RIPPLE_DB and ripple_db**2 > _RIPPLE_SHARE * np.mean(sizes_db**2):
        if manifold.field.shape in ("ring", "volume") and array.is_ideal:
            raise PoorCalibration(
                f"the gains ripple round the array by {ripple_db:.1f} dB RMS. That is mutual coupling, which one "
                f"direction cannot tell from unequal receivers, or else a strong reflection: {FOR_ANTENNAS}. "
                "In a room, use --placements or --gate-echoes"
            )
        raise PoorCalibration(
            f"the gains ripple across the array by {ripple_db:.1f} dB RMS, the mark of a strong reflection: "
            "move the source or the array away from flat metal, or use --placements or --gate-echoes. "
            "If the elements really differ so, use --force"
        )
