"""Choosing the solver that a set of reference measurements supports."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...dsp import ArrayModel, InputError
from ...hal import Setup
from ..file.calibration import Calibration, Reference
from ..file.state_tables import StateTables
from ..measure.references import PoorCalibration, ReferenceMeasurements
from . import verdict
from .cautions import cautions
from .reference import GainSolution, assemble, solve_gains, with_states
from .room import solve_room
from .sweep import is_solvable, shows_manifold, solve_manifold


@dataclass(frozen=True)
class Method:
    """How to solve. `calibrate` explains the fields."""

    force: bool = False
    gate_echoes: bool = False
    pool: bool = False
    patterns: ArrayModel | None = None


def solve(
    measurements: ReferenceMeasurements,
    setup: Setup,
    states: StateTables | None = None,
    *,
    force: bool = False,
) -> Calibration:
    """Gains at each frequency of `measurements`, and a manifold too if their directions allow."""
    return solve_visits(measurements.by_bearing(), setup, states, Method(force))


def solve_visits(
    visits: Sequence[ReferenceMeasurements], setup: Setup, states: StateTables | None, method: Method
) -> Calibration:
    """`solve`, for measurements that come in one part for each placement of the source."""
    if not setup.array.is_ideal:
        raise InputError(f"{setup.name} is calibrated already: calibrate the bench as open_bench gives it")
    visits = [with_states(visit, states) for visit in visits]
    whole = ReferenceMeasurements.joined(visits)
    parts = whole.by_frequency()
    placements = whole.placements
    wired = placements[0].wired
    ranges_m = sorted({place.range_m for place in placements if 0 < place.range_m < math.inf})
    array = setup.array if method.patterns is None or wired else method.patterns

    # A turntable keeps its distance from the source. A source that is carried about does not.
    on_a_turntable = len(ranges_m) <= 1 and not (method.pool or method.gate_echoes or method.patterns)
    room: dict[str, Any] = {}
    with verdict.advising_on_coherence(whole):
        if on_a_turntable and all(shows_manifold(part, setup) for part in parts):
            calibration = solve_manifold(parts, setup, states, method.force)
            room["placements"] = len(placements)
        else:
            solutions, room = _gains(visits, setup, array, method)
            calibration = assemble(solutions, whole, setup, method="reference", states=states)

    reference = Reference(wired=wired, ranges_m=tuple(ranges_m), **room)
    calibration = calibration.model_copy(update={"reference": reference})
    if method.patterns is not None:
        calibration = _with_patterns(calibration, method.patterns)
    return calibration.model_copy(update={"warnings": tuple(cautions(calibration, placements))})


def _gains(
    visits: Sequence[ReferenceMeasurements], setup: Setup, array: ArrayModel, method: Method
) -> tuple[list[GainSolution], dict[str, Any]]:
    """As `solve_room`. Placements that are too brief or too weak to stand alone are fitted together."""
    whole = ReferenceMeasurements.joined(visits)
    parts = whole.by_frequency()
    in_a_room = partial(
        solve_room, setup=setup, array=array, gate_echoes=method.gate_echoes, force=method.force
    )
    each_solvable = all(
        len(carriers := visit.by_frequency()) == len(parts) and all(is_solvable(c, setup) for c in carriers)
        for visit in visits
    )
    if len(visits) > 1 and each_solvable:
        try:
            return in_a_room(visits)
        except PoorCalibration:
            if method.pool or method.gate_echoes:
                raise
    if method.pool:
        raise InputError(
            f"{setup.name} has {len(visits)} placement(s), and pooling needs two or more, each with "
            "every carrier and enough dwells: record more, or leave out --placements"
        )
    if method.gate_echoes:
        return in_a_room([whole])
    return [solve_gains(part, setup, array, force=method.force) for part in parts], {}


def _with_patterns(calibration: Calibration, patterns: ArrayModel) -> Calibration:
    responses = [r.model_copy(update={"coupling": patterns.coupling}) for r in calibration.responses]
    return calibration.model_copy(
        update={"responses": tuple(responses), "sites_m": np.array(patterns.sites_m)}
    )
