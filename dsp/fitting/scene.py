"""A hypothesis about the scene, its free parameters, and the signatures that it puts on the elements.

A source is one signal. It arrives by a direct path and by any number of coherent echoes, so its signature is

    v_k = Σ_l α_l a(u_l, κ_l)

over its paths l. A path's curvature is κ = λ / (2π r) for a source at range r, and zero for a plane wave.
A spherical wave weakens with distance, and has unit amplitude at the array's centre.
"""

from typing import NamedTuple

import numpy as np

from .._numba import Booleans, Complexes, Floats, Integers, inner_kernel
from ..geometry.response import Geometry, is_covered, pattern_slopes, tangents, unit_patterns
from ..linalg import dot

# The kinds of parameter. TURN is clockwise about the array's pole and RISE is towards it, both in radians.
# The CROSS steps are of a path's polarisation, as `pattern_slopes` takes them.
# A FAULT is of the array, and belongs to no path.
POWER, TURN, RISE, CURVATURE, REAL, IMAGINARY, REAL_CROSS, IMAGINARY_CROSS, FAULT, NOISE = range(10)
EVERY_DWELL = NO_PATH = -1

_LEAST_SHARE = 0.1  # a step leaves at least this much of a power or a curvature, so that they stay positive
# Against the data's mean power. A fit that runs away is stopped here, before its numbers overflow.
_LEAST_POWER = 1e-16
_MOST_POWER = 1e8
_MOST_FAULT_STEP = 0.2
_MOST_AMPLITUDE_STEP = 0.5  # of the direct path's amplitude: beyond this an echo is far from linear


class Scene(NamedTuple):
    """K sources on L paths, in T dwells. Path k < K is the direct path of source k, and the rest are echoes."""

    directions: Floats  # (L, 3) unit vectors
    amplitudes: Complexes  # (L,) α, which is 1 on a direct path
    curvatures: Floats  # (L,) κ. One that is zero stays zero.
    owners: Integers  # (L,) the source of each path
    powers: Floats  # (K, T) at one element
    fading: Booleans  # (K,) whether the source has a power of its own in each dwell
    noise: float  # σ²
    polarisations: Complexes  # (L, 2) unit Jones vectors. One that is zero is not fitted.


def plane_waves(directions: Floats, powers: Floats, noise: float, dwells: int) -> Scene:
    """Steady, distant sources with no echoes, from directions (K, 3) and powers (K,)."""
    count = len(powers)
    return Scene(
        np.ascontiguousarray(directions, float),
        np.ones(count, complex),
        np.zeros(count),
        np.arange(count),
        powers[:, None].repeat(dwells, axis=1),
        np.zeros(count, bool),
        float(noise),
        np.zeros((count, 2), complex),
    )


def with_source(scene: Scene, direction: Floats, power: float) -> Scene:
    """`scene` with one more steady plane wave, which becomes the last source."""
    count, dwells = scene.powers.shape
    grown = _with_path(scene, count, direction, 1.0, count)
    powers = np.vstack([scene.powers, np.full(dwells, power)])
    return grown._replace(powers=powers, fading=np.append(scene.fading, False))


def with_echo(scene: Scene, source: int, direction: Floats) -> Scene:
    """`scene` with one more echo of `source`. It starts faint, and the first step of a fit finds its amplitude."""
    return _with_path(scene, len(scene.owners), direction, 1e-3, source)


def _with_path(scene: Scene, place: int, direction: Floats, amplitude: complex, owner: int) -> Scene:
    def inserted(values: Floats | Complexes | Integers, value: object) -> np.ndarray:
        return np.concatenate([values[:place], np.array([value], values.dtype), values[place:]])

    return scene._replace(
        directions=inserted(scene.directions, direction),
        amplitudes=inserted(scene.amplitudes, amplitude),
        curvatures=inserted(scene.curvatures, 0.0),
        owners=inserted(scene.owners, owner),
        polarisations=inserted(scene.polarisations, (0, 0)),
    )


def with_polarisations(scene: Scene, starts: Complexes) -> Scene:
    """`scene` with every path's polarisation to be fitted. Those that had none begin at their `starts` (L, 2)."""
    known = scene.polarisations
    return scene._replace(polarisations=np.where(known.any(axis=1, keepdims=True), known, starts).copy())


def without_path(scene: Scene, path: int) -> Scene:
    """`scene` less one echo, or less one source with all its echoes."""
    kept_sources = np.arange(len(scene.powers)) != path
    kept = kept_sources[scene.owners] & (np.arange(len(scene.owners)) != path)
    owners = scene.owners[kept]
    return Scene(
        scene.directions[kept],
        scene.amplitudes[kept],
        scene.curvatures[kept],
        owners - (owners > path),
        scene.powers[kept_sources],
        scene.fading[kept_sources],
        scene.noise,
        scene.polarisations[kept],
    )


def without_echoes(scene: Scene) -> Scene:
    count = len(scene.powers)
    return scene._replace(
        directions=scene.directions[:count],
        amplitudes=scene.amplitudes[:count],
        curvatures=scene.curvatures[:count],
        owners=scene.owners[:count],
        polarisations=scene.polarisations[:count],
    )


def strongest_paths_first(scene: Scene) -> Scene:
    """The same signatures, with the strongest path of each source as its direct one."""
    order = np.arange(len(scene.owners))
    for source in range(len(scene.powers)):
        strongest = int(np.argmax(np.abs(scene.amplitudes) * (scene.owners == source)))
        order[[source, strongest]] = strongest, source
    direct = scene.amplitudes[order[: len(scene.powers)]]
    return scene._replace(
        directions=scene.directions[order],
        amplitudes=scene.amplitudes[order] / direct[scene.owners],
        curvatures=scene.curvatures[order],
        polarisations=scene.polarisations[order],
        powers=scene.powers * np.abs(direct[:, None]) ** 2,
    )


def wavefronts(geometry: Geometry, directions: Floats, curvature: float) -> Complexes:
    """(V, G): a(u, κ) at the array's sites, for unit vectors (G, 3)."""
    ahead = geometry.wavenumbers @ directions.T
    squared = np.sum(geometry.wavenumbers**2, axis=1, keepdims=True)
    distance = np.sqrt(1 - 2 * curvature * ahead + curvature**2 * squared)
    waves = np.exp(1j * (2 * ahead - curvature * squared) / (1 + distance)) / distance
    if len(geometry.patterns.columns):
        waves *= unit_patterns(geometry.patterns, directions, geometry.patterns.polarisation)
    return np.asarray(waves)


@inner_kernel
def _is_polarised(scene: Scene, path: int) -> bool:
    return bool(scene.polarisations[path, 0] != 0 or scene.polarisations[path, 1] != 0)


@inner_kernel
def parameters(scene: Scene, angles: int, faults: int) -> Integers:
    """(P, 3): each free parameter's kind, its path, and the dwell that it holds for. The faults and σ² come last."""
    sources, dwells = scene.powers.shape
    table = np.empty((sources * dwells + 7 * len(scene.owners) + faults + 1, 3), np.int64)
    count = 0
    for path in range(len(scene.owners)):
        echo = path >= sources
        fading = not echo and scene.fading[path]
        polarised = _is_polarised(scene, path)
        free = (not echo, True, angles == 2, scene.curvatures[path] > 0, echo, echo, polarised, polarised)
        for kind in range(FAULT):
            each_dwell = kind == POWER and fading
            for t in range(dwells if each_dwell else int(free[kind])):
                table[count, 0] = kind
                table[count, 1] = path
                table[count, 2] = t if each_dwell else EVERY_DWELL
                count += 1
    for q in range(faults + 1):
        table[count + q, 0] = FAULT if q < faults else NOISE
        table[count + q, 1] = NO_PATH
        table[count + q, 2] = EVERY_DWELL
    return table[: count + faults + 1]


@inner_kernel
def signatures(geometry: Geometry, scene: Scene, table: Integers) -> Complexes:
    """(1, V, K + P) at the array's sites: each v_k, and then ∂v/∂θ for each parameter of `table`.

    A power's column is v / 2, so that every derivative of a source's covariance is x vᴴ + v xᴴ times a number.
    """
    k_p = geometry.wavenumbers
    sources = len(scene.powers)
    out = np.zeros((1, len(k_p), sources + len(table)), np.complex128)
    patterns = geometry.patterns
    g: Complexes = np.empty((5, 0), np.complex128)
    for path in range(len(scene.owners)):
        u, curvature = scene.directions[path], scene.curvatures[path]
        along = tangents(u, geometry.pole)
        if len(patterns.columns):
            polarisation = scene.polarisations[path] if _is_polarised(scene, path) else patterns.polarisation
            g = pattern_slopes(patterns, u, along, polarisation)
        for n in range(len(k_p)):
            ahead = dot(k_p[n], u)
            squared = dot(k_p[n], k_p[n])
            # The element's distance from the source, over that of the array's centre.
            distance = np.sqrt(1 - 2 * curvature * ahead + curvature**2 * squared)
            phase = (2 * ahead - curvature * squared) / (1 + distance)
            a = complex(np.cos(phase), np.sin(phase)) * (1 / distance)
            isotropic_wave = scene.amplitudes[path] * a
            if g.size:
                a *= g[0, n]
            wave = scene.amplitudes[path] * a
            out[0, n, scene.owners[path]] += wave
            for p in range(len(table) - 1):
                kind = table[p, 0]
                if table[p, 1] != path or kind == POWER:
                    continue
                if kind == CURVATURE:
                    bend = (phase * (ahead - curvature * squared) / distance - squared) / (1 + distance)
                    out[0, n, sources + p] = complex((ahead - curvature * squared) / distance**2, bend) * wave
                elif kind < CURVATURE:
                    turn = dot(k_p[n], along[kind - TURN]) / distance
                    out[0, n, sources + p] = complex(curvature / distance, 1.0) * turn * wave
                    if g.size:
                        out[0, n, sources + p] += g[1 + kind - TURN, n] * isotropic_wave
                elif kind >= REAL_CROSS:
                    out[0, n, sources + p] = g[3 + kind - REAL_CROSS, n] * isotropic_wave if g.size else 0j
                else:
                    out[0, n, sources + p] = a if kind == REAL else 1j * a
    for p in range(len(table)):
        if table[p, 0] == POWER:
            for n in range(len(k_p)):
                out[0, n, sources + p] = 0.5 * out[0, n, table[p, 1]]
    return out


@inner_kernel
def step_limits(
    scene: Scene, table: Integers, max_turn_rad: float, max_curvature: float, max_noise: float
) -> Floats:
    """(2, P): how far each parameter may fall in one step, and how far it may rise."""
    limits = np.empty((2, len(table)))
    for p in range(len(table)):
        kind, path = table[p, 0], table[p, 1]
        if kind in (POWER, NOISE):
            power = scene.noise if kind == NOISE else scene.powers[path, max(table[p, 2], 0)]
            fall = (1 - _LEAST_SHARE if power > _LEAST_POWER else 1e-9) * power
            rise = max((max_noise if kind == NOISE else _MOST_POWER) - power, 1e-9 * power)
        elif kind == CURVATURE:
            fall = (1 - _LEAST_SHARE) * scene.curvatures[path]
            rise = 0.5 * (max_curvature - scene.curvatures[path])
        elif kind < CURVATURE:
            fall = rise = max_turn_rad
        elif kind >= REAL_CROSS:
            fall = rise = _MOST_FAULT_STEP
        else:
            fall = rise = _MOST_AMPLITUDE_STEP * max(abs(scene.amplitudes[path]), 1.0)
        limits[0, p] = fall
        limits[1, p] = rise
    return limits


@inner_kernel
def moved(geometry: Geometry, scene: Scene, table: Integers, step: Floats) -> Scene:
    """`scene` after a `step` (P,) in the parameters of `table`. No path leaves the angles of the patterns."""
    directions = scene.directions.copy()
    amplitudes = scene.amplitudes.copy()
    curvatures = scene.curvatures.copy()
    powers = scene.powers.copy()
    polarisations = scene.polarisations.copy()
    for p in range(len(table) - 1):
        kind, path = table[p, 0], table[p, 1]
        if kind == POWER:
            for t in range(powers.shape[1]):
                if table[p, 2] == t or table[p, 2] == EVERY_DWELL:
                    powers[path, t] += step[p]
        elif kind == CURVATURE:
            curvatures[path] += step[p]
        elif kind < CURVATURE:
            along = tangents(scene.directions[path], geometry.pole)
            for i in range(3):
                directions[path, i] += step[p] * along[kind - TURN, i]
        elif kind < REAL_CROSS:
            amplitudes[path] += complex(step[p], 0.0) if kind == REAL else complex(0.0, step[p])
        elif kind == REAL_CROSS:
            cross = complex(step[p], step[p + 1])
            vertical, horizontal = polarisations[path, 0], polarisations[path, 1]
            scale = 1 / np.sqrt(1 + step[p] ** 2 + step[p + 1] ** 2)
            polarisations[path, 0] = scale * (vertical - cross * horizontal.conjugate())
            polarisations[path, 1] = scale * (horizontal + cross * vertical.conjugate())
    for path in range(len(directions)):
        length = np.sqrt(dot(directions[path], directions[path]))
        for i in range(3):
            directions[path, i] /= length
        covered = geometry.patterns.covered
        if not is_covered(covered, directions[path]) and is_covered(covered, scene.directions[path]):
            for i in range(3):
                directions[path, i] = scene.directions[path, i]
    noise = scene.noise + step[-1]
    return Scene(directions, amplitudes, curvatures, scene.owners, powers, scene.fading, noise, polarisations)
