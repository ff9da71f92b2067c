"""Calibration among echoes: gains that were measured at several placements or carriers, made into one.

An echo changes the gains as an element's error does, so no single measurement shows it. But it turns with the
source's place and with the carrier, and the elements' errors stay.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...dsp import ArrayModel, Booleans, Complexes, Floats
from ...dsp.geometry.array import NEPER_PER_DB
from ...hal import Setup
from ..file.calibration import RoomEcho
from ..file.gain_split import first_of_group, split_gains
from ..measure.references import PoorCalibration, ReferenceMeasurements
from .gating import GatedGains, check_carriers, gate
from .reference import GainSolution, element_channels, solve_gains

_QUIET = 1e-6  # the least echo power that is reported: -60 dB
_MOST_ECHOES = 6


class PooledGains(NamedTuple):
    """gains: (M,). variance: of their complex relative error. scatter_rad: RMS of one placement's phases."""

    gains: Complexes
    variance: float
    scatter_rad: float


def solve_room(
    visits: Sequence[ReferenceMeasurements],
    setup: Setup,
    array: ArrayModel,
    *,
    gate_echoes: bool,
    force: bool,
) -> tuple[list[GainSolution], dict[str, Any]]:
    """One solution for each carrier, and the keys of `Reference` that describe the room.

    visits: one for each placement, all with the same carriers. array: what is known of the elements already.
    """
    if gate_echoes:
        for visit in visits:
            check_carriers(_carriers_hz(visit))
    # A row for each placement, and a column for each carrier.
    table = [[solve_alone(part, setup, array, force) for part in visit.by_frequency()] for visit in visits]
    paths = (visits[0].phi != 0).any(axis=0)
    owner = element_channels(visits[0].phi)
    # An element may stand in a fade at some placements or carriers. A dead one is silent at all of them.
    live = np.mean([solution.live for row in table for solution in row], axis=0) > 0.5
    x = np.array([[s.response.element_gains * s.response.channel_gains[owner] for s in row] for row in table])
    x = x[..., live]
    variances = np.array([[solution.element_variance for solution in row] for row in table])

    room: dict[str, Any] = {"placements": len(visits)}
    if gate_echoes:
        gated = [gate(x[p], _carriers_hz(visit), variances[p].mean()) for p, visit in enumerate(visits)]
        x = np.array([each.gains for each in gated])
        variances = np.array([each.variances for each in gated])
        room |= echoes_of(gated)
    pooled = [pool(x[:, k], variances[:, k]) for k in range(x.shape[1])]
    if len(visits) > 1:
        room["disagreement_deg"] = math.degrees(math.sqrt(np.mean([p.scatter_rad**2 for p in pooled])))
    columns = zip(*table, strict=True)
    return [_solution(alone, found, paths, live) for alone, found in zip(columns, pooled, strict=True)], room


def solve_alone(part: ReferenceMeasurements, setup: Setup, array: ArrayModel, force: bool) -> GainSolution:
    """The gains at one placement and carrier, echoes and all."""
    try:
        return solve_gains(part, setup, array, force=force)
    except PoorCalibration as error:
        where = f"{part.bearings_deg[0, 0]:g}° and {part.frequencies_hz[0] / 1e9:.6g} GHz"
        raise PoorCalibration(f"with the source at {where}, {error}") from error


def pool(x: Complexes, variances: Floats) -> PooledGains:
    """The geometric mean of the gains x (P, M) of P placements, each row up to a complex factor.

    variances: (P,), what each states of itself. They count only where the placements agree better than that.
    """
    placements = len(x)
    least_variance = float(variances.mean()) / placements
    if placements == 1:
        return PooledGains(x[0], least_variance, 0.0)
    # Phases are taken about their consensus, so that none wraps.
    consensus = np.exp(1j * np.angle(np.linalg.svd(x / np.abs(x), full_matrices=False)[2][0]))
    ratios = x / consensus
    logs = np.log(ratios * np.sum(ratios / np.abs(ratios), axis=1, keepdims=True).conj())
    logs -= logs.mean(axis=1, keepdims=True)
    gain_scatter = float(logs.real.var(axis=0, ddof=1).mean())
    phase_scatter = float(logs.imag.var(axis=0, ddof=1).mean())
    # Echoes scatter gain and phase alike. A source that is placed roughly scatters the phase alone.
    scatter = phase_scatter + max(gain_scatter, phase_scatter)
    gains = consensus * np.exp(logs.mean(axis=0))
    return PooledGains(gains, max(scatter / placements, least_variance), math.sqrt(phase_scatter))


def _carriers_hz(visit: ReferenceMeasurements) -> Floats:
    return np.array([part.carrier_hz for part in visit.by_frequency()])


def echoes_of(gated: Sequence[GatedGains]) -> dict[str, Any]:
    """Keys of `Reference`: the echoes' power over all placements, and the single ones of the first."""
    power = max(float(np.mean([each.echo_power for each in gated])), _QUIET)
    echoes = [
        RoomEcho(level_db=10 * math.log10(level), delay_s=delay_s) for level, delay_s in gated[0].echoes
    ]
    return {"echoes_db": 10 * math.log10(power), "echoes": tuple(echoes[:_MOST_ECHOES])}


def _solution(
    alone: Sequence[GainSolution], pooled: PooledGains, paths: Booleans, live: Booleans
) -> GainSolution:
    """The solutions of one carrier at each placement, with the pooled gains in place of their own."""
    owner = paths.argmax(axis=0)
    # Echoes leave the channels' sizes alone, and the phases between channels that share a group.
    channels = np.array([solution.response.channel_gains for solution in alone])
    channels = np.mean(channels * np.exp(-1j * np.angle(channels[:, first_of_group(paths, owner)])), axis=0)
    elements = np.zeros(len(live), complex)
    elements[live] = pooled.gains / channels[owner][live]
    element_gains, channel_gains = split_gains(elements, channels, paths, live)
    std = live * math.sqrt(pooled.variance / 2)
    changes = {
        "element_gains": element_gains,
        "channel_gains": channel_gains,
        "phase_std_deg": np.degrees(std),
        "gain_std_db": std / NEPER_PER_DB,
        "residuals": tuple(residual for solution in alone for residual in solution.response.residuals),
    }
    return replace(
        alone[0],
        response=alone[0].response.model_copy(update=changes),
        live=live,
        weight_variance=float(np.mean([solution.weight_variance for solution in alone])),
        element_variance=pooled.variance,
    )
