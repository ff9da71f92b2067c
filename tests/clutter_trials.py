"""A wanted source beside learned clutter, behind a combiner. benchmarks/clutter.py runs the same trials."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsebeam.controllers import DirectionFinder, learn_clutter
from sparsebeam.dsp import AdaptiveDesigner, ArrayModel, Manifold, cramer_rao_deg, unit_vector
from sparsebeam.hal.mock.scene import Source
from support import WEIGHT_ERRORS, mock


class Outcome(NamedTuple):
    """For each frame: whether the wanted source was reported alone, the nearest report's error, and the bound."""

    alone: list
    errors_deg: list
    bounds_deg: list


class UnawareDesigner(AdaptiveDesigner):
    """The default design, which is not told of the clutter."""

    def design(self, prior, plan, rng):
        return super().design(prior, replace(plan, clutter=None), rng)


def interferer(azimuth_deg, snr_db, **keys):
    return [{"azimuth_deg": azimuth_deg, "snr_db": snr_db, **keys}]


def diffuse(rng, low_deg, high_deg, snr_db, count=20):
    """Independent sources, of `snr_db` in all."""
    each_db = snr_db - 10 * np.log10(count)
    return [{"azimuth_deg": float(a), "snr_db": each_db} for a in rng.uniform(low_deg, high_deg, count)]


def beside(clutter, wanted, seed, frames, *, learn=True, later=None, preset="phaser", **options):
    """Learn from the `clutter` alone, then switch on `wanted`, an azimuth and SNR or None.

    later: what the clutter has become by then.
    """
    bench = mock(*clutter, errors=WEIGHT_ERRORS, seed=seed, preset=preset, simulation={"noise_counts": 2.0})
    learned = learn_clutter(bench, seed=seed + 1) if learn else None
    sources = [*(clutter if later is None else later), *(interferer(*wanted) if wanted else [])]
    bench.front_end.sources = tuple(Source(**source) for source in sources)
    outcome = Outcome([], [], [])
    for result in DirectionFinder(bench, clutter=learned, seed=seed, **options).run(frames):
        if wanted is None:
            outcome.alone.append(not result.detections)
            continue
        error_deg = min((abs(d.azimuth_deg - wanted[0]) for d in result.detections), default=np.inf)
        outcome.alone.append(len(result.detections) == 1)
        outcome.errors_deg.append(error_deg)
        outcome.bounds_deg.append(_bound_deg(bench.setup, clutter, wanted, result.dwells))
    return outcome


def _bound_deg(setup, clutter, wanted, dwells):
    """Cramér-Rao's under the frame's own Φ, with the clutter's covariance known and no weight errors."""
    patches = setup.array.steering(unit_vector([c["azimuth_deg"] for c in clutter]), setup.frequency_hz)
    patches = patches * 10 ** (np.array([c["snr_db"] for c in clutter]) / 20)
    colour = np.linalg.cholesky(patches @ patches.conj().T + np.eye(len(patches)))
    white = Manifold(ArrayModel(setup.array.positions_m, coupling=np.linalg.inv(colour)), setup.frequency_hz)
    phi = np.array([dwell.phi for dwell in dwells]) @ colour
    return cramer_rao_deg(white, phi, setup.samples, *wanted, receiver_noise=setup.receiver_noise).item(0)
