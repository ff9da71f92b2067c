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


def hedge_scene(seed, cnr_db=20.0, snr_db=-15.0):
    """Bench keys: two targets that pass through the ranges of a hedge in the wind, which stands to their right.

    Its echoes change from ramp to ramp, and so fill every Doppler filter. With `cnr_db` None there is no hedge.
    """
    rng = np.random.default_rng(seed)
    receding = {"range_m": rng.uniform(2, 3), "range_rate_m_s": 2.8, "azimuth_deg": rng.uniform(-35, -20)}
    approaching = {"range_m": rng.uniform(24, 25), "range_rate_m_s": -2.5, "azimuth_deg": rng.uniform(-10, 0)}
    hedge = {"patches": 40, "range_m": [6, 21], "azimuth_deg": [28, 34], "cnr_db": cnr_db, "steady": False}
    targets = [target | {"snr_db": snr_db} for target in (receding, approaching)]
    return {"simulation": {"seed": seed, "targets": targets, "clutter": [] if cnr_db is None else [hedge]}}


class RadarScore(NamedTuple):
    """The share of targets with a track within a range cell and 3°, other tracks a frame, and the errors."""

    held: float
    false: float
    errors: list


def radar_score(results, targets, origin_s=0.0):
    """`origin_s` is the scene's time at the bench's time 0."""
    errors = []
    for result in results:
        look = result.looks[-1]
        for target in targets:
            range_m, _, azimuth_deg = target.at(origin_s + look.time_s)
            apart = [
                (abs(t.range_m - range_m), abs((t.azimuth_deg or 180) - azimuth_deg)) for t in result.tracks
            ]
            errors += [(m, deg) for m, deg in apart if m < look.resolution_m and deg < 3][:1]
    tracks = sum(len(result.tracks) for result in results)
    return RadarScore(
        len(errors) / len(results) / len(targets), (tracks - len(errors)) / len(results), errors
    )
