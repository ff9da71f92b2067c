"""The ways to turn reference measurements into a calibration, one class for each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from ...dsp import ArrayModel, InputError
from ...hal import Setup
from ..file.calibration import Calibration, Reference, has_table
from ..file.state_tables import StateTables
from ..measure.references import PoorCalibration, ReferenceMeasurements
from . import verdict
from .cautions import cautions
from .coupling import with_coupling
from .manifold_fit import LEAST_SECTOR_DEG
from .reference import GainSolution, assemble, element_channels, solve_gains, with_states
from .room import solve_room
from .sweep import LEAST_BEARINGS, is_solvable, shows_manifold, solve_manifold


@dataclass(frozen=True, eq=False)
class Visits:
    """What a method is given: the measurements at each placement of the source, and the bench they came from.

    patterns: the array with its elements' patterns, in place of the bench's. force: accept a poor fit.
    """

    each: Sequence[ReferenceMeasurements]
    setup: Setup
    patterns: ArrayModel | None = None
    force: bool = False

    @cached_property
    def whole(self) -> ReferenceMeasurements:
        return ReferenceMeasurements.joined(self.each)

    @property
    def antennas(self) -> ArrayModel:
        """What is known of the elements already."""
        return self.patterns or self.setup.array

    @property
    def array(self) -> ArrayModel:
        """The elements as the reference meets them. A cable passes the antennas by."""
        return ArrayModel(self.antennas.positions_m) if self.whole.placements[0].wired else self.antennas

    @property
    def ranges_m(self) -> tuple[float, ...]:
        """Each distance that was stated."""
        return tuple(sorted({p.range_m for p in self.whole.placements if 0 < p.range_m < math.inf}))

    @property
    def are_a_sweep(self) -> bool:
        return all(shows_manifold(part, self.setup) for part in self.whole.by_frequency())

    @property
    def can_be_pooled(self) -> bool:
        """Whether there are several, each with every carrier and with enough dwells to be solved alone."""
        count = len(self.whole.by_frequency())
        return len(self.each) > 1 and all(
            len(parts := visit.by_frequency()) == count
            and all(is_solvable(part, self.setup) for part in parts)
            for visit in self.each
        )


class Method(Protocol):
    """A way of calibrating: `Direct`, `Pooled`, `Gated` or `Swept`."""

    def solve(self, visits: Visits) -> Calibration:
        """Raises `InputError` if the visits are not what this method needs, and `PoorCalibration` if they fit badly."""


@dataclass(frozen=True)
class Direct:
    """One fit of the gains to all dwells, with the source taken to arrive by the direct path alone."""

    def solve(self, visits: Visits) -> Calibration:
        setup = visits.setup
        parts = visits.whole.by_frequency()
        calibration = _of_gains(
            visits, [solve_gains(p, setup, visits.array, force=visits.force) for p in parts]
        )
        placement, *others = visits.whole.placements
        if not (visits.force or others or placement.wired):
            groups = element_channels(visits.whole.phi) * (not setup.full_array)
            for response in calibration.responses:
                verdict.check_ripple(response, calibration.live, groups, visits.array, placement.direction)
        return calibration


@dataclass(frozen=True)
class Pooled:
    """The mean of the gains at several placements of the source, which averages a room's echoes out."""

    def solve(self, visits: Visits) -> Calibration:
        if not visits.can_be_pooled:
            raise InputError(
                f"{visits.setup.name} has {len(visits.each)} placement(s), and pooling needs two or more, each with "
                "every carrier and enough dwells: record more, or leave out --placements"
            )
        solutions, room = solve_room(
            visits.each, visits.setup, visits.array, gate_echoes=False, force=visits.force
        )
        return _of_gains(visits, solutions, **room)


@dataclass(frozen=True)
class Gated:
    """The gains without what ripples over the carriers, which is the room. Several placements are pooled too."""

    def solve(self, visits: Visits) -> Calibration:
        each = visits.each if visits.can_be_pooled else [visits.whole]
        solutions, room = solve_room(each, visits.setup, visits.array, gate_echoes=True, force=visits.force)
        return _of_gains(visits, solutions, **room)


@dataclass(frozen=True)
class Swept:
    """Coupling, positions and patterns, from many directions. gate_echoes: gate each direction's gains first."""

    gate_echoes: bool = False

    def solve(self, visits: Visits) -> Calibration:
        if not visits.are_a_sweep:
            raise InputError(
                f"a sweep needs {LEAST_BEARINGS} or more angles over {LEAST_SECTOR_DEG:g}° or more, each with enough "
                "dwells to tell the elements apart: widen it, or take more dwells"
            )
        setup = replace(visits.setup, array=ArrayModel(visits.setup.array.positions_m))
        return solve_manifold(visits.whole.by_frequency(), setup, visits.force, self.gate_echoes)


def default_method(visits: Visits, gate_echoes: bool = False) -> Method:
    """The method that makes the most of what was measured."""
    # A turntable keeps its distance from the source. A source that is carried about does not.
    if (
        len(visits.ranges_m) <= 1
        and visits.are_a_sweep
        and not (visits.patterns or has_table(visits.antennas))
    ):
        return Swept(gate_echoes)
    if gate_echoes:
        return Gated()
    return Pooled() if visits.can_be_pooled and _each_is_strong(visits) else Direct()


def solve_visits(visits: Visits, method: Method, states: StateTables | None) -> Calibration:
    """`method`'s calibration, with the tables that were known beforehand and with its warnings."""
    if visits.setup.is_calibrated:
        raise InputError(
            f"{visits.setup.name} is calibrated already: calibrate the bench as open_bench gives it"
        )
    visits = replace(visits, each=[with_states(visit, states) for visit in visits.each])
    with verdict.advising_on_coherence(visits.whole):
        calibration = method.solve(visits)
    placements = visits.whole.placements
    stated = {"wired": placements[0].wired, "ranges_m": visits.ranges_m}
    reference = (calibration.reference or Reference()).model_copy(update=stated)
    calibration = calibration.model_copy(update={"reference": reference, "states": states})
    return calibration.model_copy(update={"warnings": tuple(cautions(calibration, placements))})


def solve(
    measurements: ReferenceMeasurements,
    setup: Setup,
    states: StateTables | None = None,
    *,
    force: bool = False,
) -> Calibration:
    """Gains at each frequency of `measurements`, and a manifold too if their directions allow."""
    visits = Visits(measurements.by_bearing(), setup, force=force)
    return solve_visits(visits, default_method(visits), states)


def _each_is_strong(visits: Visits) -> bool:
    """Whether every placement shows the gains by itself. Any other fault is for the method to report."""
    try:
        for visit in visits.each:
            for part in visit.by_frequency():
                solve_gains(part, visits.setup, visits.array, force=visits.force)
    except PoorCalibration as error:
        return not isinstance(error, verdict.TooWeak)
    return True


def _of_gains(visits: Visits, solutions: list[GainSolution], **room: Any) -> Calibration:
    """room: keys of `Reference`."""
    whole = visits.whole
    antennas = visits.antennas
    if antennas.is_ideal:
        solutions = with_coupling(solutions, whole.placements, visits.setup, whole.phi)
    calibration = assemble(solutions, whole, visits.setup, method="reference", reference=Reference(**room))
    if antennas.is_ideal:
        return calibration
    # The gains hold for these antennas, so the file keeps them too.
    coupling = None if antennas.is_uncoupled else antennas.coupling
    responses = tuple(r.model_copy(update={"coupling": coupling}) for r in calibration.responses)
    return calibration.model_copy(
        update={"responses": responses, "sites_m": antennas.sites_m, "patterns": antennas.patterns}
    )
