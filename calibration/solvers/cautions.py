"""Warnings on a calibration that is accepted, but may do harm. Each names the cause and the next step."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from ...dsp import ArrayModel, Booleans, Complexes, Floats, Integers, Manifold, angles_deg
from ...dsp.geometry.array import NEPER_PER_DB
from ..file.calibration import Calibration
from ..measure.placement import Placement, has_aperture
from .verdict import (
    DEAD_DB,
    DEEPEST_FADE_DB,
    DIRECTIONAL,
    FOR_ANTENNAS,
    FOR_FACING_AWAY,
    UNEVEN_DB,
    are_directional,
    facing_away,
    levels_db,
    spread_db,
)

_MOST_ECHOES_DB = -3.5  # beyond it, echoes together often outweigh the direct path
_USUAL_SPREAD_DB = 1.5  # RMS, of sound elements. A few of them can differ by much more.
_EVEN_RING_DB = 1.0  # RMS. Whips on a ring couple enough to make 1.5 to 3 dB.
_MOST_LEFT_DEG = 3.5
_FALSE_WARNINGS = 0.01
_MOST_DISAGREEMENT_DEG = 45.0
_LEAST_TILT_DEG = 30.0  # RMS phase. Real Phasers' own errors are near 25°.
_TILT_LEAVES = 1 / 3  # of the misfit, for the other direction to be the better explanation
_CHANCE_DRAWS = 100  # of random phases, none of which may fit a plane wave as well


def cautions(calibration: Calibration, placements: list[Placement]) -> Iterator[str]:
    """What the user should know of `calibration`, which was measured with the source at `placements`."""
    reference = calibration.reference
    live = calibration.live
    if reference is None or reference.wired:
        return
    response = calibration.middle_response
    # Each receiver has a gain and a phase of its own, which say nothing of the source.
    groups = np.array(calibration.element_channels) * (not calibration.full_array)

    are_apart = has_aperture(calibration.positions_m)
    antennas = calibration.array(response.frequency_hz, gains=False)
    ideal = Manifold(ArrayModel(calibration.positions_m) if are_apart else antennas, response.frequency_hz)
    knows_antennas = calibration.sites_m is not None  # from a sweep, or a table of patterns
    of_antennas = [] if knows_antennas else list(_of_antennas(calibration, ideal, groups, placements))
    yield from of_antennas
    if calibration.patterns is not None and len(
        faint := facing_away(antennas, placements, response.frequency_hz)
    ):
        yield (
            f"element {', '.join(map(str, faint))} is directional and faces away from the source, so an echo or "
            f"an error of its pattern spoils its gain: {FOR_FACING_AWAY}"
        )
    if len(placements) == 1 and are_apart:
        gains = calibration.total_gains(response.frequency_hz)
        if (seen := apparent_direction(gains, live, groups, ideal, placements[0].direction)) is not None:
            azimuth_deg, elevation_deg = angles_deg(seen)
            raised = f", elevation {elevation_deg:.0f}°," if ideal.field.angles == 2 else ""
            yield (
                f"the phase errors look like a source at azimuth {azimuth_deg:z.0f}°{raised} and not at "
                f"{placements[0].azimuth_deg:g}°. If it stands there, every bearing will be off by as much: "
                "calibrate again with the right --azimuth"
            )
    faded = np.flatnonzero(live & (levels_db(response.element_gains, live) < DEAD_DB))
    if len(faded) and not of_antennas and calibration.method != "sweep":
        yield (
            f"element {', '.join(map(str, faded))} is over {-DEAD_DB:.0f} dB down among uneven neighbours, so it "
            "may stand in a fade: move the source and calibrate again, or use --placements"
        )
    uneven_db = spread_db(response.element_gains, live, groups)
    spare = max(live.sum() - len(set(groups[live])), 1)
    by_chance_db = _USUAL_SPREAD_DB * math.sqrt(scipy.special.chdtri(spare, _FALSE_WARNINGS) / spare)
    unguarded = reference.placements == 1 and reference.echoes_db is None and calibration.method != "sweep"
    if unguarded and not of_antennas and uneven_db > max(UNEVEN_DB, by_chance_db):
        yield (
            f"the elements' gains differ by {uneven_db:.1f} dB RMS. If echoes cause that, the phases are wrong by "
            f"about {math.degrees(uneven_db * NEPER_PER_DB):.0f}°: use --placements or --gate-echoes"
        )
    if reference.echoes_db is not None and reference.echoes_db > _MOST_ECHOES_DB:
        yield (
            "the echoes are about as strong as the direct path, or the receivers' phases jump as they retune. "
            "Gating then errs by more than it states: bring the source closer, or lay absorber"
        )
    if (reference.disagreement_deg or 0) > _MOST_DISAGREEMENT_DEG:
        yield (
            f"the placements disagree by {reference.disagreement_deg:.0f}° RMS, which is too much to average: "
            "check their azimuths and the order of the elements, and bring the source closer"
        )


def _of_antennas(
    calibration: Calibration, ideal: Manifold, groups: Integers, placements: list[Placement]
) -> Iterator[str]:
    """Where the gains hold what belongs to the antennas, and so only to the source's direction."""
    response = calibration.middle_response
    toward = placements[len(placements) // 2].direction
    measured = calibration.total_gains(response.frequency_hz, toward)
    levels = measured / np.abs(response.channel_gains[list(calibration.element_channels)])
    uneven_db = spread_db(levels, levels_db(levels, calibration.live) > DEEPEST_FADE_DB, groups)
    left_deg = calibration.model_error.element_phase_deg
    if are_directional(levels, ideal.array, response.frequency_hz, toward):
        yield DIRECTIONAL
    elif response.coupling is not None and ideal.field.shape != "ring":
        yield (
            "one direction shows the mutual coupling of this array only at its edges, so bearings far from it "
            f"may be worse than with no calibration: {FOR_ANTENNAS}"
        )
    elif response.coupling is not None and left_deg > _MOST_LEFT_DEG:
        yield (
            f"mutual coupling explains the gains only to about {left_deg:.0f}°. The rest may be unequal receivers, "
            f"directional elements or metal nearby, which one direction cannot tell apart: {FOR_ANTENNAS}"
        )
    elif response.coupling is None and ideal.field.shape in ("ring", "volume") and uneven_db > _EVEN_RING_DB:
        yield (
            f"the elements' levels differ by {uneven_db:.1f} dB RMS. If mutual coupling, directional elements "
            f"or echoes cause that, these gains are wrong in other directions: {FOR_ANTENNAS}"
        )


def apparent_direction(
    gains: Complexes, live: Booleans, groups: Integers, ideal: Manifold, stated: Floats
) -> Floats | None:
    """(3,): the direction that explains the phases of `gains` (M,) far better than the `stated` one, if any does.

    groups: (M,), elements of one group share a phase of their own.
    """
    members = np.equal.outer(np.unique(groups[live]), groups[live])
    tilts = (ideal.dictionary * ideal.steering(stated[None]).conj())[live]

    def misfits(phasors: Complexes) -> Floats:
        """(G,): about half the variance of the phases that a source in each direction leaves."""
        return np.asarray(1 - np.abs(members * phasors @ tilts.conj()).sum(axis=0) / live.sum())

    phasors = np.exp(1j * np.angle(gains[live]))
    as_stated = 1 - np.abs(members @ phasors).sum() / live.sum()
    elsewhere = misfits(phasors)
    if as_stated < 1 - math.cos(math.radians(_LEAST_TILT_DEG)) or elsewhere.min() > _TILT_LEAVES * as_stated:
        return None
    # A few receivers with any phases fit some plane wave too.
    draws = np.exp(2j * np.pi * np.random.default_rng(0).random((_CHANCE_DRAWS, live.sum())))
    if any(misfits(draw).min() <= elsewhere.min() for draw in draws):
        return None
    return np.asarray(ideal.grid[elsewhere.argmin()])
