"""Random everyday scenes, and MUSIC with MDL to compare on them. Nothing here comes from the product."""

from dataclasses import dataclass

import numpy as np
import scipy
from waves import KINDS, LIGHT_M_S, amplitude, direction, line, noise, panel, received, ring, waveform

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import ArrayModel
from sparsebeam.hal import Samples, SoftwareCombiner

CENTRE_HZ, RATE_HZ = 2.4e9, 2.4e6
WAVELENGTH_M = LIGHT_M_S / CENTRE_HZ
FAMILIES = ("everyday", "combiner", "panel", "echo")
TOLERANCE_DEG = 3.0
_DWELLS = 8


@dataclass(frozen=True)
class Scene:
    """truth: (K, 3) unit vectors of the direct paths. labels: the kinds of scene that it counts as."""

    family: str
    shape: str
    positions_m: np.ndarray
    samples: np.ndarray
    truth: np.ndarray
    labels: tuple[str, ...]


def random_scene(seed, family="everyday"):
    """Sources stand a beamwidth apart or more: within ±60° of a line or panel, and all round a ring."""
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    shape, positions_m = _random_array(rng, family)
    elements = len(positions_m)
    most = {"everyday": elements // 2, "combiner": 3, "panel": 4, "echo": 2}[family]
    count = int(rng.integers(most + 1))
    octaves = rng.uniform(*{"combiner": (9, 13), "echo": (7, 13)}.get(family, (4, 13)))
    size = round(2**octaves)
    size -= size % _DWELLS if family == "combiner" else 0

    paths = _apart(rng, shape, positions_m, 2 * count if family == "echo" else count)
    levels_db = rng.uniform(5, 20) + np.append(0, rng.uniform(0, 3, count))[:count]
    if count > 1:
        levels_db[-1] = levels_db[0] + rng.uniform(0, 20)
    kind = rng.choice([*KINDS, "mixed"])
    heard = np.zeros((elements, size), complex)
    for source, level_db in enumerate(levels_db):
        signal = amplitude(level_db) * waveform(rng, rng.choice(KINDS) if kind == "mixed" else kind, size)
        heard += received(positions_m, CENTRE_HZ, RATE_HZ, signal, *paths[source])
        if family == "echo":
            echo = signal * amplitude(rng.uniform(-15, -3)) * np.exp(2j * np.pi * rng.random())
            heard += received(positions_m, CENTRE_HZ, RATE_HZ, echo, *paths[count + source])

    samples = heard + noise(rng, elements, size)
    imperfect = rng.random() < 0.5
    if imperfect:
        samples *= amplitude(rng.normal(0, 0.1, (elements, 1))) * np.exp(
            1j * np.radians(rng.normal(0, 1, (elements, 1)))
        )
    labels = (
        f"{shape} of {elements}"
        if shape == "ring"
        else f"{shape} of {'4 to 8' if elements < 9 else '9 or more'}",
        str(kind) if count else "no source",
        "16 to 127 samples"
        if size < 128
        else "128 to 1023 samples"
        if size < 1024
        else "1024 to 8192 samples",
        "errors of 1° and 0.1 dB" if imperfect else "no errors",
        *(
            []
            if not count
            else ["1 source" if count == 1 else "2 or 3 sources" if count < 4 else "4 to 8 sources"]
        ),
    )
    truth = direction(*paths[:count].T)
    return Scene(family, shape, positions_m, samples, truth, labels)


def _random_array(rng, family):
    if family == "panel":
        return "panel", panel(rng.integers(3, 6), rng.integers(4, 7), WAVELENGTH_M / 2)
    if family == "combiner":
        return "line", line(rng.choice([8, 12, 16]), WAVELENGTH_M / 2)
    if family == "echo":
        return "line", line(rng.integers(8, 17), WAVELENGTH_M / 2)
    if rng.random() < 0.3:
        return "ring", ring(rng.choice([5, 8]), rng.uniform(0.35, 0.5) * WAVELENGTH_M)
    return "line", line(rng.integers(4, 17), WAVELENGTH_M / 2)


def _apart(rng, shape, positions_m, count):
    """(count, 2): azimuths and elevations in degrees."""
    beamwidth_rad = min(WAVELENGTH_M / (np.ptp(positions_m, axis=0).max() + WAVELENGTH_M / 2), 0.6)
    while True:
        azimuths_deg = rng.uniform(-1, 1, count) * (180 if shape == "ring" else 60)
        elevations_deg = rng.uniform(-30, 30, count) * (shape == "panel")
        u = direction(azimuths_deg, elevations_deg)
        seen = u if shape == "ring" else u[:, 1:]
        if count < 2 or scipy.spatial.distance.pdist(seen).min() > beamwidth_rad:
            return np.column_stack([azimuths_deg, elevations_deg])


def ours(scene):
    """The frame's result with default settings. A combiner gives 4 channels in each of 8 random dwells."""
    bench = Samples(scene.samples, ArrayModel(scene.positions_m), CENTRE_HZ, RATE_HZ)
    if scene.family == "combiner":
        bench = SoftwareCombiner(bench, 4, _DWELLS)
    finder = DirectionFinder(bench)
    return finder.process(bench.acquire(finder.next_phi()))


def our_directions(scene):
    """(K, 3). Where the scene has echoes, those that are marked as such are left out."""
    found = [d for d in ours(scene).detections if not (d.echo and scene.family == "echo")]
    return direction([d.azimuth_deg for d in found], [d.elevation_deg for d in found])


def music_directions(scene):
    """(K, 3): MUSIC on all the elements, with the count from Wax and Kailath's MDL."""
    elements, size = scene.samples.shape
    values, vectors = np.linalg.eigh(scene.samples @ scene.samples.conj().T / size)
    values = np.maximum(values, 1e-12)
    lengths = [
        size
        * (elements - k)
        * (np.log(values[: elements - k].mean()) - np.log(values[: elements - k]).mean())
        + k * (2 * elements - k) * np.log(size) / 2
        for k in range(elements)
    ]
    count = int(np.argmin(lengths))
    step_deg = 0.5 if scene.shape == "panel" else 0.1
    azimuths_deg = np.arange(-180, 180, step_deg) if scene.shape == "ring" else np.arange(-90, 90, step_deg)
    elevations_deg = np.arange(-60, 60, step_deg) if scene.shape == "panel" else np.zeros(1)
    grid = direction(azimuths_deg[:, None], elevations_deg)
    steering = np.exp(2j * np.pi * grid @ scene.positions_m.T / WAVELENGTH_M)
    spectrum = -np.linalg.norm(steering.conj() @ vectors[:, : elements - count], axis=2)
    mode = "wrap" if scene.shape == "ring" else "nearest"
    peaks = spectrum == scipy.ndimage.maximum_filter(spectrum, 3, mode=mode)
    return grid[peaks][np.argsort(-spectrum[peaks])[:count]]


def is_right(scene, found):
    """The count, and each direction within the tolerance."""
    if len(found) != len(scene.truth):
        return False
    errors_deg = np.degrees(np.arccos(np.clip(scene.truth @ found.T, -1, 1)))
    return bool((errors_deg[scipy.optimize.linear_sum_assignment(errors_deg)] <= TOLERANCE_DEG).all())


def turns_found(seed):
    """Whether three sources that take turns behind a combiner are all found."""
    rng, size, positions_m = np.random.default_rng(seed), 4096, line(12, WAVELENGTH_M / 2)
    truth_deg = rng.permutation([-45, -15, 15, 45])[:3] + rng.uniform(-6, 6, 3)
    turn = np.arange(size) // 512 % 3
    samples = noise(rng, 12, size)
    for source, azimuth_deg in enumerate(truth_deg):
        signal = amplitude(rng.uniform(5, 25)) * noise(rng, size) * (turn == source)
        samples += received(positions_m, CENTRE_HZ, RATE_HZ, signal, azimuth_deg, 0.0)
    scene = Scene("combiner", "line", positions_m, samples, direction(truth_deg), ())
    return is_right(scene, our_directions(scene))
