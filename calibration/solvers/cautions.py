"""Warnings on a calibration that is accepted, but may do harm. Each names the cause and the next step."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from ...dsp import ArrayModel, Booleans, Complexes, Floats, Integers, Manifold, angles_deg
from ...dsp.geometry.array import NEPER_PER_DB
from ..file.calibration import Calibration
from ..measure.placement import Placement
from .verdict import DEAD_DB, UNEVEN_DB, levels_db, spread_db

_MOST_ECHOES_DB = -3.5  # beyond it, echoes together often outweigh the direct path
_USUAL_SPREAD_DB = 1.5  # RMS, of sound elements. A few of them can differ by much more.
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

    if len(placements) == 1:
        gains = calibration.total_gains(response.frequency_hz)
        ideal = Manifold(ArrayModel(calibration.positions_m), response.frequency_hz)
        if (seen := apparent_direction(gains, live, groups, ideal, placements[0].direction)) is not None:
            azimuth_deg, elevation_deg = angles_deg(seen)
            raised = f", elevation {elevation_deg:.0f}°," if ideal.field.angles == 2 else ""
            yield (
                f"the phase errors look like a source at azimuth {azimuth_deg:z.0f}°{raised} and not at "
                f"{placements[0].azimuth_deg:g}°. If it stands there, every bearing will be off by as much: "
                "calibrate again with the right --azimuth"
            )
    faded = np.flatnonzero(live & (levels_db(response.element_gains, live) < DEAD_DB))
    if len(faded):
        yield (
            f"element {', '.join(map(str, faded))} is over {-DEAD_DB:.0f} dB down among uneven neighbours, so it "
            "may stand in a fade: move the source and calibrate again, or use --placements"
        )
    uneven_db = spread_db(response.element_gains, live, groups)
    spare = max(live.sum() - len(set(groups[live])), 1)
    by_chance_db = _USUAL_SPREAD_DB * math.sqrt(scipy.special.chdtri(spare, _FALSE_WARNINGS) / spare)
    unguarded = reference.placements == 1 and reference.echoes_db is None and calibration.method != "sweep"
    if unguarded and uneven_db > max(UNEVEN_DB, by_chance_db):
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
