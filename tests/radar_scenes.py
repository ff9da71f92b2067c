"""A 77 GHz FMCW radar, written from the closed form and sharing no code with the mock."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparsebeam.controllers import Radar
from sparsebeam.dsp import ArrayModel, Dwell, Ramp
from sparsebeam.hal import Bench, Frame, Setup
from support import gaussian

C, CARRIER_HZ, RATE_HZ, SLOPE_HZ_S, SAMPLES = 299_792_458.0, 77e9, 5e6, 30e12, 64  # 0.39 m cells, to 25 m
WAVELENGTH_M = C / CARRIER_HZ
INTERVAL_S, FRAME_S = 1e-4, 0.05


def line(count):
    return np.outer(np.arange(count), [0, -WAVELENGTH_M / 2, 0])


def mover(range_m, rate_m_s=0.0, azimuth_deg=0.0, turn_deg_s=0.0, elevation_deg=0.0, amplitude=1.0):
    """A target is a function from times to its range, azimuth, elevation and amplitude."""
    return lambda t: (range_m + rate_m_s * t, azimuth_deg + turn_deg_s * t, elevation_deg, amplitude)


@dataclass
class Fmcw(Bench):
    """Noise has unit power. image: the amplitude of the IQ image. delays_s: of each element's samples.

    jitter_s: each ramp is sampled on time or this late. spoil: changes a frame (ramps, elements, samples) in place.
    """

    targets: list
    positions_m: np.ndarray
    ramps: int = 12
    seed: int = 0
    image: float = 0.0
    delays_s: tuple = ()
    jitter_s: float = 0.0
    spoil: Callable | None = None

    def __post_init__(self):
        self.rng, self.frame = np.random.default_rng(self.seed), 0

    @property
    def setup(self):
        ramp = Ramp(SLOPE_HZ_S, self.ramps, INTERVAL_S, self.delays_s)
        array = ArrayModel(self.positions_m)
        return Setup("fmcw", array, CARRIER_HZ, RATE_HZ, array.elements, 1, SAMPLES, waveform=ramp)

    def acquire(self, phi=None):
        count = len(self.positions_m)
        starts_s = FRAME_S * self.frame + INTERVAL_S * np.arange(self.ramps)
        fast_s = np.arange(SAMPLES) / RATE_HZ
        t = starts_s[:, None, None] + np.reshape(self.delays_s or np.zeros(count), (-1, 1)) + fast_s
        sent_hz = CARRIER_HZ + SLOPE_HZ_S * (fast_s - fast_s.mean())
        if self.jitter_s:
            sent_hz = sent_hz + SLOPE_HZ_S * self.jitter_s * self.rng.integers(0, 2, (self.ramps, 1, 1))
        x = gaussian(self.rng, *t.shape)
        for target in self.targets:
            range_m, azimuth_deg, elevation_deg, amplitude = target(t)
            az, el = np.radians(azimuth_deg), np.radians(elevation_deg)
            ahead, left, up = self.positions_m.T[..., None]
            nearer_m = np.cos(el) * (ahead * np.cos(az) - left * np.sin(az)) + up * np.sin(el)
            x += amplitude * np.exp(2j * np.pi * (2 * range_m * sent_hz / C + nearer_m / WAVELENGTH_M))
        x += self.image * x.conj()
        if self.spoil:
            self.spoil(x, self.rng)
        self.frame += 1
        dwells = (
            Dwell(np.eye(count, dtype=complex), y, s, SLOPE_HZ_S) for y, s in zip(x, starts_s, strict=True)
        )
        return Frame(tuple(dwells), starts_s[0], CARRIER_HZ)

    def close(self):
        pass

    def results(self, frames, **options):
        return list(Radar(self, **options).run(frames))


def spikes(x, rng):
    """One sample in 500 is 50 dB over the noise."""
    hit = rng.random(x.shape) < 0.002
    x[hit] += 316 * np.exp(2j * np.pi * rng.random(hit.sum()))


def crossing_sweeps(x, rng):
    """Another radar's sweep passes through the band in every third ramp, 35 dB over the noise."""
    for ramp in x[rng.integers(3) :: 3]:
        lag = np.arange(SAMPLES) - rng.uniform(0, SAMPLES)
        ramp += 56 * np.exp(1j * np.pi * (lag**2 / 12 + 2 * rng.random((len(ramp), 1))) - (lag / 5) ** 2)


def lost_packet(x, rng):
    """A DCA1000's packet holds 364 complex samples, and a lost one is filled with zeros."""
    x.reshape(-1)[rng.integers(x.size - 364) :][:364] = 0


def not_a_number(x, rng):
    x[rng.integers(len(x)), 0, 5:9] = np.nan


# What each fault does to the bench, and the flags that it should raise.
SPOILERS = {
    "spikes": ({"spoil": spikes}, ("interference",)),
    "another radar": ({"spoil": crossing_sweeps}, ("interference",)),
    "lost packet": ({"spoil": lost_packet}, ("lost_samples",)),
    "not a number": ({"spoil": not_a_number}, ("non_finite",)),
    "jitter": ({"jitter_s": 1.1e-9}, ()),
}


def spoilt_scene(fault, seed):
    """A bench with three walls of 35 dB, and its target, which has 0 dB and recedes at 3 m/s."""
    rng = np.random.default_rng(seed)
    target = mover(rng.uniform(4, 10), 3.0, rng.uniform(-40, 40))
    walls = [mover(range_m, azimuth_deg=rng.uniform(-50, 50), amplitude=56) for range_m in (2.0, 13.0, 18.0)]
    return Fmcw([target, *walls], line(4), 16, seed, **SPOILERS[fault][0]), target
