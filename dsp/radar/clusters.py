"""Which echoes of a look belong to one target: the peaks of an extended one, and its double bounces.

Each distance is a count of the radar's cells. It is at least a main lobe, and stops growing at the size of a body.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..geometry.angles import unit_vector
from .echoes import Echo

_MAIN_LOBE_CELLS = 2.0  # a Hann window does not part peaks nearer than this
_EXTENT_M, _EXTENT_CELLS = 0.5, 4.0  # between neighbouring bright spots of a person or a vehicle
_LIMBS_M_S, _LIMBS_CELLS = 0.75, 8.0  # between the rates of neighbouring parts of one body
_DETOUR_M, _DETOUR_CELLS = 1.0, 20.0  # that a way by the floor or a nearby wall adds to a mover's range,
_DETOUR_LOSS_DB = 15.0  # and the least that it loses: building materials reflect a few per cent
_BOUNCE_LOSS_DB = 6.0  # at the least: twice the way alone costs 12 dB, and targets fade
_BOUNCES = (2, 3)


@dataclass(frozen=True)
class Resolution:
    """The size of a radar's cell. shows_static: its static echoes were not cancelled."""

    range_m: float
    rate_m_s: float
    beamwidth_deg: float
    shows_static: bool = False


def clustered(echoes: Sequence[Echo], cell: Resolution, points: Sequence[Echo] = ()) -> tuple[Echo, ...]:
    """One echo for each target, strongest first, with double bounces marked.

    A peak joins the cluster of a stronger neighbour. Clusters never join each other, so that a weak peak
    between two targets cannot make one of them. `points` are known to be a target each.
    """
    clusters: list[list[Echo]] = []
    for echo in sorted(echoes, key=lambda echo: -echo.snr_db):
        home = next((c for c in clusters if _belongs(echo, c, cell)), None)
        if home is None:
            clusters.append([echo])
        else:
            home.append(echo)
    clusters = sorted(clusters + [[point] for point in points], key=lambda cluster: -cluster[0].snr_db)
    heads = [cluster[0] for cluster in clusters]
    return tuple(
        replace(
            head, points=len(cluster), double_bounce=any(_is_bounce(head, other, cell) for other in heads)
        )
        for head, cluster in zip(heads, clusters, strict=True)
    )


def _belongs(echo: Echo, cluster: Sequence[Echo], cell: Resolution) -> bool:
    return _trails(echo, cluster[0], cell) or any(_adjoins(echo, member, cell) for member in cluster)


def _reach(cell: float, most_cells: float, size: float) -> float:
    return max(_MAIN_LOBE_CELLS * cell, min(most_cells * cell, size))


def _moves_with(echo: Echo, other: Echo, cell: Resolution) -> bool:
    return _rates_apart_m_s(echo, other) < _reach(cell.rate_m_s, _LIMBS_CELLS, _LIMBS_M_S)


def _trails(echo: Echo, head: Echo, cell: Resolution) -> bool:
    """Multipath is far weaker than its target and a little behind it, and may come from any side."""
    is_faint = echo.snr_db < head.snr_db - _DETOUR_LOSS_DB
    # Static echoes all have one rate, which is then no sign that they belong together.
    is_static = cell.shows_static and abs(head.range_rate_m_s or 0) <= cell.rate_m_s / 2
    reach_m = _reach(cell.range_m, _EXTENT_CELLS if is_static else _DETOUR_CELLS, _DETOUR_M)
    # The head is the brightest part of its target, which need not be the nearest.
    ahead_m = min(_EXTENT_CELLS * cell.range_m, _EXTENT_M)
    return is_faint and -ahead_m < echo.range_m - head.range_m < reach_m and _moves_with(echo, head, cell)


def _adjoins(echo: Echo, other: Echo, cell: Resolution) -> bool:
    return (
        abs(echo.range_m - other.range_m) < _reach(cell.range_m, _EXTENT_CELLS, _EXTENT_M)
        and _moves_with(echo, other, cell)
        and _angle_deg(echo, other) < cell.beamwidth_deg / 2
    )


def _is_bounce(echo: Echo, first: Echo, cell: Resolution) -> bool:
    """What the radar itself reflects comes back from the same direction, at a multiple of range and rate."""
    if echo.snr_db > first.snr_db - _BOUNCE_LOSS_DB or _angle_deg(echo, first) > cell.beamwidth_deg:
        return False
    return any(
        abs(echo.range_m - trips * first.range_m) < trips * cell.range_m
        and _rates_apart_m_s(echo, first, trips) <= trips * cell.rate_m_s / 2
        for trips in _BOUNCES
    )


def _rates_apart_m_s(echo: Echo, other: Echo, multiple: int = 1) -> float:
    if echo.range_rate_m_s is None or other.range_rate_m_s is None:
        return 0.0
    apart_m_s = echo.range_rate_m_s - multiple * other.range_rate_m_s
    return abs(math.remainder(apart_m_s, echo.rate_period_m_s or math.inf))


def _angle_deg(echo: Echo, other: Echo) -> float:
    if echo.azimuth_deg is None or other.azimuth_deg is None:
        return 0.0
    u, v = (unit_vector(e.azimuth_deg or 0.0, e.elevation_deg or 0.0) for e in (echo, other))
    return math.degrees(math.acos(np.clip(u @ v, -1, 1)))
