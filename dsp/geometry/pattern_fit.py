"""From a table of patterns to an array's response.

The phase that each element's position gives is taken out, which leaves a slowly varying pattern. Kriging carries
that from the table's directions to a regular grid, where splines make it quick to evaluate. Cross-validation
tells what the interpolation misses, and that counts as model error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._numba import Booleans, Complexes, Floats
from ..errors import InputError
from .angles import angles_deg, unit_vector
from .array import SPEED_OF_LIGHT_M_S, ArrayModel
from .kriging import Kriging, spread_out
from .pattern_nodes import node_angles_deg, spline_coefficients
from .pattern_table import PatternTable, polarisation_axes
from .patterns import Patterns, coverage_directions, lies_in
from .phase_centres import USUAL_CAUSES, Steps, check_centres
from .polarisation import jones_vector

_LEAST_DIRECTIONS = 3
_MOST_DIRECTIONS = 2000  # on a whole sphere, about 4° apart. Time grows with the cube of this.
_MOST_FREQUENCIES = 16
_LEAST_APART_RAD = math.radians(0.7)
_LEVEL_DEG = 0.25
_LEAST_HOLE_RAD = math.radians(20)  # in radius. A smaller gap in a table is bridged, and is not outside it.
_MARGIN_RAD = math.radians(1.5)  # beyond a table's edge, so that a source on the edge is fitted freely
_POLAR_STRETCH = 5 / 6
_PROBES = 300
_STEPS_DEG = (5.0, 2.5)  # between nodes: the finer one is taken if the coarser one loses more than this:
_SLIGHT_VARIANCE = 1e-5
_MOST_ERROR = 0.5  # relative, RMS. A fit that leaves more does not describe the array.
_NOT_RECEIVED = 1e-3  # of the power: the share below which a polarisation is left out
_DOMINANT = 0.7  # and above which it is the array's own


def fit_patterns(
    table: PatternTable,
    positions_m: ArrayLike,
    frequency_hz: float | None = None,
    *,
    polarisation: str | float | None = None,
) -> ArrayModel:
    """The response of elements at `positions_m` (M, 3), as `table` gives it. One that contradicts them is refused.

    frequency_hz: the carrier, which must lie in the table's band. A table that states no frequency needs it.
    polarisation: of the sources, as `jones_vector` takes it, if the table has both. By default each source's is
      fitted, unless the array receives only one.

    The table's unit is arbitrary, so the mean element gets 0 dB in its best direction.
    """
    array = ArrayModel(positions_m)
    if table.elements != array.elements:
        raise InputError(
            f"{table.name} has {table.elements} elements: give one pattern for each of the array's {array.elements}"
        )
    wanted = None if polarisation is None else jones_vector(polarisation)
    table = _near_the_carrier(table, frequency_hz)
    assert table.frequencies_hz is not None
    layouts = cache(lambda rows: _Layout(table, np.frombuffer(rows, bool)))
    fits = [
        _fitted(table, responses, _wavenumber(hz), array.centred_sites_m, layouts)
        for hz, responses in zip(table.frequencies_hz, table.responses, strict=True)
    ]
    if (error := math.sqrt(max(fit.variances[0] for fit in fits))) > _MOST_ERROR:
        raise InputError(
            f"no smooth response of this array fits {table.name} (it leaves {error:.0%} over): give it in finer "
            f"steps. {USUAL_CAUSES}"
        )
    for step_deg in (1.0,) if fits[0].layout.is_level_cut else _STEPS_DEG:
        patterns = _splines(fits, step_deg, table)
        lost = np.array(
            [fit.lost_by(patterns, hz) for fit, hz in zip(fits, table.frequencies_hz, strict=True)]
        )
        if (lost < np.maximum(patterns.variances / 4, _SLIGHT_VARIANCE)).all():
            break
    patterns = _with_polarisation(
        replace(patterns, variances=patterns.variances + lost), wanted, fits[0].layout.probes
    )
    if frequency_hz is not None:
        patterns.check_band(frequency_hz)
    return ArrayModel(array.positions_m, patterns=patterns)


def _near_the_carrier(table: PatternTable, frequency_hz: float | None) -> PatternTable:
    """`table` with its frequencies stated, and no more of them than are worth keeping."""
    if table.frequencies_hz is None:
        if frequency_hz is None:
            raise InputError(f"{table.name} states no frequency: give the one at which it holds")
        return replace(table, frequencies_hz=np.array([frequency_hz], float))
    if frequency_hz is None:
        return table
    kept = np.sort(np.argsort(np.abs(table.frequencies_hz - frequency_hz))[:_MOST_FREQUENCIES])
    return replace(table, frequencies_hz=table.frequencies_hz[kept], responses=table.responses[kept])


def _wavenumber(frequency_hz: float) -> float:
    return 2 * math.pi * frequency_hz / SPEED_OF_LIGHT_M_S


class _Layout:
    """Some rows of a table: which of them are kriged, and which directions they cover."""

    def __init__(self, table: PatternTable, rows: Booleans) -> None:
        self.is_level_cut = bool((np.abs(table.elevation_deg) < _LEVEL_DEG).all())
        self._is_in_rows = self.is_level_cut or 8 * len(np.unique(table.elevation_deg)) <= len(rows)
        # One polarisation alone is not continuous at a pole, where its axis turns right round. It is
        # continuous on the small circle that the pole becomes when the elevations are scaled down.
        self._stretch = _POLAR_STRETCH if self._is_in_rows and table.responses.shape[1] == 1 else 1.0
        points = self.points(table.azimuth_deg[rows], table.elevation_deg[rows])
        chosen, self.spacings = spread_out(points, _MOST_DIRECTIONS, _LEAST_APART_RAD)
        if len(chosen) < _LEAST_DIRECTIONS:
            raise InputError(
                f"{table.name} needs {_LEAST_DIRECTIONS} or more azimuths for every element and frequency: "
                "give more directions, in degrees"
            )
        self.rows = np.flatnonzero(rows)[chosen]
        self.directions = table.directions[self.rows]
        self.kriging = Kriging(points[chosen])

    def points(self, azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
        return unit_vector(azimuth_deg, self._stretch * elevation_deg).reshape(-1, 3)

    @cached_property
    def covered(self) -> Booleans:
        """As in `Patterns`: all that no large empty cap of the sphere reaches."""
        known = scipy.spatial.KDTree(self.directions)
        apart = known.query(self.directions, k=2)[0][:, 1]
        hole = max(_LEAST_HOLE_RAD, 1.5 * np.median(apart))
        wide = np.quantile(apart, 0.9)
        # A cap dips in between two points of the edge. Scattered directions have no sharp edge at all.
        margin = _MARGIN_RAD + wide**2 / (8 * hole) if self._is_in_rows else max(wide, _MARGIN_RAD)
        nodes = coverage_directions()
        allowed = np.abs(nodes[..., 2]) < (1e-9 if self.is_level_cut else 2)
        distances = known.query(nodes, distance_upper_bound=hole)[0]
        empty = scipy.spatial.KDTree(nodes[np.isinf(distances) & allowed])
        reach = 2 * math.sin(math.asin(min(hole / 2, 1)) - min(margin, hole / 3) / 2)
        return np.asarray(np.isinf(empty.query(nodes, distance_upper_bound=reach)[0]) & allowed)

    @cached_property
    def probes(self) -> Floats:
        """(G, 3): directions between the table's, at which its errors are judged."""
        rng = np.random.default_rng(0)
        nodes = coverage_directions()[self.covered]
        areas = np.hypot(nodes[:, 0], nodes[:, 1])
        azimuth_deg, elevation_deg = angles_deg(rng.choice(nodes, _PROBES, p=areas / areas.sum()))
        known_deg = angles_deg(self.directions)[1]
        elevation_deg = np.clip(elevation_deg + rng.uniform(-1, 1, _PROBES), known_deg.min(), known_deg.max())
        return unit_vector(azimuth_deg + rng.uniform(-1, 1, _PROBES), elevation_deg)


_Layouts = Callable[
    [bytes], _Layout
]  # by the bytes of a mask of rows, so that those measured alike share one


@dataclass(frozen=True, eq=False)
class _Fit:
    """The patterns at one frequency.

    values: (K, C, M) at the layout's directions: of one polarisation, or the field's three Cartesian parts, which
      are smooth at the poles too. wavenumbers: (M, 3), 2π p_n / λ.
    """

    layout: _Layout
    values: Complexes
    wavenumbers: Floats

    @cached_property
    def _noise(self) -> float:
        return self.layout.kriging.likeliest_noise(_flat(self.values))[0]

    def at(self, azimuth_deg: Floats, elevation_deg: Floats) -> Complexes:
        """(G, P, M). Far outside the table, it is held at the nearest value that is known."""
        layout = self.layout
        points = layout.points(azimuth_deg, elevation_deg)
        distances, nearest = scipy.spatial.KDTree(layout.kriging.points).query(points)
        reach = max(_LEAST_HOLE_RAD, 2 * layout.spacings[-1])
        anchors = layout.kriging.points[nearest]
        points = anchors + (points - anchors) * (reach / np.maximum(distances, reach))[:, None]
        values = layout.kriging.predict(_flat(self.values), self._noise, points).reshape(
            -1, *self.values.shape[1:]
        )
        if values.shape[1] == 1:
            return values
        return np.asarray(
            polarisation_axes(azimuth_deg.ravel(), elevation_deg.ravel()).swapaxes(0, 1) @ values
        )

    @cached_property
    def variances(self) -> Floats:
        """(2,): of the relative error between the table's directions, and of its pointing error."""
        layout = self.layout
        probes = layout.points(*angles_deg(layout.probes))
        variances = self._variances(layout.kriging, probes)
        # Fine steps along cuts that lie far apart say nothing of the gaps between them. Steps of that size do.
        gap = scipy.spatial.distance.cdist(probes, layout.kriging.points).min(axis=1).max()
        coarse = max(int(np.sum(layout.spacings > gap)), _LEAST_DIRECTIONS)
        if 2 * coarse > len(layout.rows) or gap < 3 * layout.spacings[-1]:
            return variances
        return np.maximum(variances, self._variances(Kriging(layout.kriging.points[:coarse]), probes))

    def _variances(self, kriging: Kriging, probes: Floats) -> Floats:
        """The pointing error is what lies along the response's slopes, beyond the share that any error has there."""
        count, elements = len(kriging.points), len(self.wavenumbers)
        values = _flat(self.values[:count])
        errors = _beside(kriging.errors(values, kriging.likeliest_noise(values)[0], probes), values)
        axes = polarisation_axes(*angles_deg(self.layout.directions[:count]))[int(self.layout.is_level_cut) :]
        slopes = self.values[:count] * (axes @ self.wavenumbers.T)[:, :, None]
        slopes = _beside(slopes.reshape(len(axes), count, -1), values)
        steepness = np.vecdot(slopes, slopes).real
        power, whole = np.sum(np.abs(values) ** 2), np.sum(np.abs(errors) ** 2)
        dimensions = 2 * max(elements - 1, 1)  # real ones, beside the common factor
        along = np.sum(np.vecdot(slopes, errors).imag ** 2 / (steepness + 1e-30))
        pointing = max(along - len(axes) * whole / dimensions, 0) if steepness.sum() > power else 0.0
        relative = max(whole - pointing, 0) / power * 2 * elements / dimensions
        return np.array([relative, pointing / (steepness.sum() + 1e-30)])

    def lost_by(self, patterns: Patterns, frequency_hz: float) -> float:
        """The relative variance by which the splines of `patterns` miss this fit."""
        fitted = _flat(self.at(*angles_deg(self.layout.probes)))
        missed = _beside(fitted, _flat(patterns.both_at(self.layout.probes, frequency_hz)))
        return float(np.sum(np.abs(missed) ** 2) / np.sum(np.abs(fitted) ** 2))


def _flat(values: Complexes) -> Complexes:
    return values.reshape(len(values), -1)


def _beside(a: Complexes, b: Complexes) -> Complexes:
    """What each row of `a` (..., K, N) has beside a multiple of that row of `b` (K, N)."""
    return np.asarray(a - b * (np.vecdot(b, a) / (np.vecdot(b, b).real + 1e-300))[..., None])


def _fitted(
    table: PatternTable, responses: Complexes, wavenumber: float, centred_m: Floats, layouts: _Layouts
) -> _Fit:
    """For the `responses` (P, M, K) of one frequency."""
    name = table.name
    values = responses.transpose(2, 0, 1)
    if not (peak := np.abs(np.nan_to_num(values)).max(initial=0)) > 0:
        raise InputError(f"{name} holds no response but zero at one of its frequencies: export it again")
    if values.shape[1] == 2:
        values = polarisation_axes(table.azimuth_deg, table.elevation_deg).transpose(1, 2, 0) @ values
    positions_rad = wavenumber * centred_m
    readings = {"origin": positions_rad, "elements": np.zeros_like(positions_rad)}
    phases_at = table.phases_at
    if phases_at == "elements" and table.positions_m is not None:
        stated_rad = wavenumber * (table.positions_m - table.positions_m.mean(axis=0))
        values, phases_at = values * np.exp(1j * table.directions @ stated_rad.T)[:, None], "origin"
    allowed = list(readings.values()) if phases_at is None else [readings[phases_at]]

    values = _completed(values / peak, table, allowed, layouts)
    layout = layouts(np.isfinite(values).all(axis=(1, 2)).tobytes())
    values, directions = values[layout.rows], layout.directions
    steps = Steps.of(values, directions, layout.kriging.neighbours)
    centres_rad = min(allowed, key=steps.roughness)
    check_centres(steps, centres_rad, positions_rad, name)
    values = values * np.exp(-1j * directions @ centres_rad.T)[:, None]
    return _Fit(layout, peak * _smoothest(values, layout.kriging), positions_rad)


def _completed(values: Complexes, table: PatternTable, allowed: list[Floats], layouts: _Layouts) -> Complexes:
    """`values` (K, C, M), where each element that lacks a direction within its own coverage has it interpolated."""
    known = np.asarray(np.isfinite(values).all(axis=1))
    wanted = known.any(axis=1)
    if known[wanted].all():
        return values
    trials = []
    for centres_rad in allowed:
        waves = np.exp(1j * table.directions @ centres_rad.T)[:, None]
        filled, total = values / waves, 0.0
        for element, rows in enumerate(known.T):
            layout = layouts(rows.tobytes())
            own = filled[layout.rows, :, element]
            noise, cost = layout.kriging.likeliest_noise(own)
            lacking = wanted & ~rows & lies_in(layout.covered, table.directions)
            points = layout.points(table.azimuth_deg[lacking], table.elevation_deg[lacking])
            filled[lacking, :, element] = layout.kriging.predict(own, noise, points)
            total += cost
        trials.append((total, filled * waves))
    return np.asarray(min(trials, key=lambda trial: trial[0])[1])


def _smoothest(values: Complexes, kriging: Kriging) -> Complexes:
    """`values` (K, C, M), or else turned by a phase for each direction that makes them smoother.

    What all elements share says nothing of direction, but can turn fast: the table's origin may lie far from the
    array's centre, its phases may be against one element, or a chamber's cable may drift.
    """
    flat = _flat(values)
    first, second = kriging.neighbours
    # The phases are the lowest eigenvector of the neighbours' connection Laplacian.
    links = np.vecdot(flat[first], flat[second]) / np.sum(
        (kriging.points[first] - kriging.points[second]) ** 2, axis=1
    )
    links = scipy.sparse.coo_array((links, (second, first)), shape=(len(flat),) * 2)
    links = links + links.conj().T
    degrees = abs(links).sum(axis=1)
    laplacian = scipy.sparse.diags_array(degrees + 1e-9 * degrees.mean() + 1e-300) - links
    solve = scipy.sparse.linalg.splu(laplacian.tocsc()).solve
    phasors = np.ones(len(flat), complex)
    for _ in range(10):
        phasors = np.exp(1j * np.angle(solve(degrees * phasors)))
    turned = flat * phasors.conj()[:, None]
    if kriging.likeliest_noise(turned)[1] < kriging.likeliest_noise(flat)[1]:
        return np.asarray(turned.reshape(values.shape))
    return values


def _splines(fits: list[_Fit], step_deg: float, table: PatternTable) -> Patterns:
    """With each frequency turned to match the one before it, so that a straight line can join them."""
    assert table.frequencies_hz is not None
    azimuth_deg, elevation_deg = node_angles_deg(step_deg, fits[0].layout.is_level_cut)
    covered = np.all([fit.layout.covered for fit in fits], axis=0)
    inside = lies_in(covered, unit_vector(azimuth_deg, elevation_deg).reshape(-1, 3))
    if not inside.any():
        raise InputError(
            f"{table.name} has no directions that all its frequencies share: give the same for each"
        )
    samples = np.array([fit.at(azimuth_deg, elevation_deg) for fit in fits])
    phases_rad = np.zeros((len(fits), table.elements))
    changes = np.zeros(len(fits) - 1)
    for f in range(1, len(fits)):
        products = np.sum(samples[f - 1].conj() * samples[f], axis=1) * np.exp(-1j * phases_rad[f - 1])
        cables = np.linalg.svd(products[inside], full_matrices=False)[2][0]
        turns_rad = np.angle(cables * cables.sum().conj())
        phases_rad[f] = phases_rad[f - 1] + turns_rad
        shared = products @ np.exp(-1j * turns_rad)
        samples[f] *= np.exp(-1j * (phases_rad[f] + np.angle(shared)[:, None, None]))
        sizes = np.linalg.norm(_flat(samples[f - 1]), axis=1) * np.linalg.norm(_flat(samples[f]), axis=1)
        changes[f - 1] = max(2 - 2 * np.abs(shared[inside]).sum() / sizes[inside].sum(), 0)
    samples /= np.linalg.norm(samples[:, inside], axis=2).max(axis=(0, 1)).mean()
    return Patterns(
        spline_coefficients(samples.reshape(len(fits), *azimuth_deg.shape, *samples.shape[2:])),
        covered,
        np.arange(table.elements),
        np.array(table.frequencies_hz, float),
        phases_rad,
        np.array([fit.variances[0] for fit in fits]),
        np.array([fit.variances[1] for fit in fits]),
        changes,
        jones_vector("vertical"),
        table.name,
    )


def _with_polarisation(patterns: Patterns, wanted: Complexes | None, probes: Floats) -> Patterns:
    """`patterns` in the `wanted` polarisation, or in the only one that they receive. Or else in both."""
    if patterns.polarisations == 1:
        return patterns
    both = patterns.both_at(probes, patterns.frequencies_hz.mean())
    gram = np.einsum("kpm,kqm->pq", both.conj(), both)
    gram /= np.trace(gram).real
    (weaker, _), vectors = np.linalg.eigh(gram)
    if wanted is None and weaker > _NOT_RECEIVED:
        # Until a source's own is fitted, the designer and the bound need one that every element receives.
        usual = vectors[:, 1] if 1 - weaker > _DOMINANT else jones_vector(45)
        return replace(patterns, polarisation=np.ascontiguousarray(usual))
    chosen = vectors[:, 1] if wanted is None else wanted
    if (share := np.vdot(chosen, gram @ chosen).real) < _NOT_RECEIVED:
        raise InputError(
            f"the elements of {patterns.name} receive {share:.2%} of their power in that polarisation: "
            "choose the other, or check the table's axes"
        )
    coefficients = np.einsum("feapn,p->fean", patterns.coefficients, chosen)[:, :, :, None]
    return replace(patterns, coefficients=np.ascontiguousarray(coefficients, np.complex64))
