"""Compressed colocated MIMO radar that stares at one range, after Salari and Chan.

    r = Φ vec(B diag(γ) Aᵀ X) + Φ (clutter + noise)

Every target's atom lies in the span of the virtual array, which has far fewer dimensions than r. So once the
clutter is known, a matched filter takes a pulse to that span without loss, and the sparse estimator goes on
from there as for any array.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from .._numba import Complexes, Floats
from ..errors import InputError
from ..estimation.estimate import Detection
from ..estimation.sparse import MaximumLikelihood, SblEstimator
from ..geometry.angles import angles_deg, unit_vector
from ..signals.clutter import Clutter
from ..signals.observation import Dwell, Observation
from ..signals.waveforms import Code, delayed, metres_per_sample
from .bearings import Aperture
from .blind_clutter import PulsePool
from .delay_doppler import random_rows
from .echoes import Echo, Look, RadarTrack, Sensor

_MAX_VALUES = 4096  # in a pulse, over all channels
_RELEARN_SHARE = 0.25  # of its memory is new before the clutter is worked out again
_BLIND_PULSES = (5, 10, 21)  # for each virtual element: when a blind start learns, the last time for good
_PROPOSAL_FACTOR = 20  # the estimator only proposes, at this many times the false alarms asked for
_POOR_FIT = 2.0  # times the energy that noise alone would leave
_MOST_PROPOSED = 0.45  # the estimator takes no false-alarm rate above a half


class ClutterSblFinder:
    """Learns the clutter from the code's `empty_frames`, or from what `learn` is given, and keeps it up to date.

    With neither, it searches from the first pulse, and Algorithm I tells the targets from the clutter.

    false_alarm: in a frame. compression: the share of samples kept.
    phi: (M, Q L), the compression. basis: (M, V), what it makes of each virtual element.
    filter: (V, M), from a compressed pulse to the span of the basis, with white clutter and noise.
    """

    def __init__(
        self, sensor: Sensor, false_alarm: float = 1e-3, *, compression: float = 0.5, seed: int = 0
    ) -> None:
        code = sensor.waveform
        elements = sensor.array.elements
        if not isinstance(code, Code) or code.gate_m is None:
            raise InputError("this method needs a code with a gate_m to stare at, as in mock:mimo-clutter")
        if elements * sensor.samples > _MAX_VALUES:
            raise InputError(
                f"{elements} channels of {sensor.samples} samples are too many to learn a covariance of: "
                f"shorten the code to {_MAX_VALUES // elements} samples, or leave out gate_m"
            )
        self._sensor = sensor
        self._gate_m = code.gate_m
        self._to_learn = code.empty_frames
        self._estimator = SblEstimator(false_alarm=min(_PROPOSAL_FACTOR * false_alarm, _MOST_PROPOSED))
        self._rng = np.random.default_rng(seed)
        self.false_alarm = false_alarm
        self._cell_m = metres_per_sample(sensor.sample_rate_hz)
        self._aperture = Aperture(sensor)
        self.manifold = self._aperture.manifold
        sites_m, mixing = sensor.virtual_array()
        x = delayed(code.sequences(sensor.samples), code.gate_m / self._cell_m)
        psi = np.einsum("pl,pqv->qlv", x, mixing.reshape(len(x), elements, -1)).reshape(-1, len(sites_m))
        self.phi = random_rows(self._rng, compression, len(psi))
        if len(self.phi) < len(sites_m):
            raise InputError(
                f"keep at least {len(sites_m) / len(psi):.2f} of the samples, one for each virtual element"
            )
        self.basis = self.phi @ psi
        self.filter: Complexes = np.linalg.qr(self.basis)[0].conj().T
        self._memory: deque[Complexes] = deque()
        self._pool: PulsePool | None = None  # during a start with no target-free pulses
        if not code.empty_frames:
            self._pool = PulsePool(self.phi, self.basis, self.manifold.dictionary, x, mixing)
        self._fresh = 0
        self._beams: Complexes | None = None  # (G, V), of unit gain, once the filter leaves unit noise
        self._length = 0.0  # of the manifold's path behind the filter

    def compress(self, pulses: Iterable[Dwell]) -> Complexes:
        """r, (M, D)."""
        samples = np.array([pulse.samples.ravel() for pulse in pulses], complex)
        if samples.shape[1:] != self.phi.shape[1:]:
            raise InputError(
                f"each pulse must have a channel for every element, and {self._sensor.samples} samples"
            )
        return np.asarray(self.phi @ samples.T)

    def learn(self, pulses: Iterable[Dwell]) -> None:
        """Take the clutter from these, which hold no target. As many are remembered from then on."""
        r = self.compress(pulses)
        self._memory = deque(r.T, r.shape[1])
        self._to_learn = 0
        self._pool = None
        self._relearn()

    def atoms(self, azimuths_deg: Floats) -> Complexes:
        """(V, K), behind the filter."""
        return np.asarray(self.filter @ self.basis @ self.manifold.steering(unit_vector(azimuths_deg)))

    def observe(self, r: Complexes) -> Observation:
        z = self.filter @ r
        count = r.shape[1]
        h = self.filter @ self.basis
        covariance = z @ z.conj().T / count
        return Observation(h[None], covariance[None], np.array([float(count)]), self._sensor.model_error)

    def detect(self, r: Complexes) -> Sequence[Detection]:
        """Each `snr_db` is the energy that only that target explains, over all the pulses."""
        if self._beams is None:
            return self._weighed(self._proposed(r), r)
        found = self._weighed(self._searched(r, self._beams), r)
        # A false proposal beside a target pulls it aside, so the others are fitted again without it.
        while found and not all(self._passes(d, r.shape[1]) for d in found):
            found = self._weighed(self._proposed(r, len(found) - 1), r) if len(found) > 1 else []
        return found

    def _passes(self, detection: Detection, pulses: int) -> bool:
        return self._chance(10 ** (detection.snr_db / 10), pulses) < self.false_alarm

    def _weighed(self, found: Sequence[Detection], r: Complexes) -> list[Detection]:
        unmix = np.linalg.pinv(self.filter @ self._responses(found))
        energies = np.sum(np.abs(unmix @ self.filter @ r) ** 2, axis=1) / np.sum(np.abs(unmix) ** 2, axis=1)
        return [replace(d, snr_db=10 * math.log10(energy)) for d, energy in zip(found, energies, strict=True)]

    def _proposed(self, r: Complexes, most: int | None = None) -> Sequence[Detection]:
        estimator = replace(self._estimator_for(r), max_sources=most)
        found = estimator.estimate(self.observe(r), self.manifold).detections[:most]
        return found if self._beams is None or not found else self._refitted(found, self.filter @ r)

    def _refitted(self, found: Sequence[Detection], z: Complexes) -> Sequence[Detection]:
        """Azimuths by least squares, if those that were found leave far more than the noise and these do not.

        The estimator takes targets to be independent. In a few pulses they may by chance look coherent.
        """

        def moved(azimuths_deg: Floats) -> list[Detection]:
            return [replace(d, azimuth_deg=float(a)) for d, a in zip(found, azimuths_deg, strict=True)]

        def residual(azimuths_deg: Floats) -> Floats:
            atoms = self.filter @ self._responses(moved(azimuths_deg))
            return np.asarray((z - atoms @ np.linalg.lstsq(atoms, z)[0]).ravel().view(float))

        start_deg = np.array([d.azimuth_deg for d in found])
        if np.sum(residual(start_deg) ** 2) < _POOR_FIT * z.size:
            return found
        reach_deg = self._aperture.beamwidth_deg / 4
        bounds = start_deg - reach_deg, start_deg + reach_deg
        fit = scipy.optimize.least_squares(residual, start_deg, bounds=bounds, max_nfev=10)
        return moved(fit.x) if 2 * fit.cost < _POOR_FIT * z.size else found

    def _searched(self, r: Complexes, beams: Complexes) -> Sequence[Detection]:
        """The estimator's targets, if any beam passes the threshold.

        It does not know the noise level, and so passes over the faintest. The brightest beam then stands.
        """
        energies = np.sum(np.abs(beams @ (self.filter @ r)) ** 2, axis=1)
        best = int(energies.argmax())
        if self._chance(energies[best], r.shape[1]) >= self.false_alarm:
            return []
        azimuth_deg, elevation_deg = map(float, angles_deg(self.manifold.grid[best]))
        std_deg = self._aperture.beamwidth_deg / math.sqrt(energies[best])
        faint = Detection(azimuth_deg, elevation_deg, std_deg, 0.0, elevation_std_deg=std_deg)
        return self._proposed(r) or [faint]

    def _estimator_for(self, r: Complexes) -> MaximumLikelihood:
        return self._estimator

    def _responses(self, found: Sequence[Detection]) -> Complexes:
        """(M, K), before the filter."""
        directions = unit_vector([d.azimuth_deg for d in found], [d.elevation_deg for d in found])
        return np.asarray(self.basis @ self.manifold.steering(directions))

    def _chance(self, energy: float, pulses: int) -> float:
        """The probability that white noise reaches this energy at some angle, by Rice's count of crossings."""
        if self._memory:
            # A filter that was learned lets more noise through, as in the adaptive matched filter (AMF).
            spare = len(self._memory) - len(self.filter)
            energy = spare * math.log1p(energy / len(self._memory))
        if energy < pulses:
            return 1.0
        return (
            self._length
            / math.sqrt(math.pi)
            * math.exp((pulses - 0.5) * math.log(energy) - energy - math.lgamma(pulses))
        )

    def find(self, dwells: Sequence[Dwell], expected: Sequence[RadarTrack]) -> list[Look]:
        r = self.compress(dwells)
        if self._to_learn:
            self._memory.extend(r.T)
            self._to_learn -= 1
            if not self._to_learn:
                self._memory = deque(self._memory, len(self._memory))
                self._relearn()
            return []
        pool = self._pool
        if pool is not None:
            self._learn_blindly(pool, r)
        detections = self.detect(r)
        if pool is None:
            self._remember(r, self._responses(detections))
        std_m = self._cell_m / 4  # it is heard within half a cell of the gate
        echoes = tuple(self._aperture.placed(Echo(self._gate_m, std_m, d.snr_db), d) for d in detections)
        look = Look(float(np.mean([dwell.time_s for dwell in dwells])), self._cell_m, echoes)
        return [self._aperture.described(look)]

    def _learn_blindly(self, pool: PulsePool, r: Complexes) -> None:
        """Take the clutter for white at first. Then learn it from the pooled pulses, less their targets."""
        before = len(pool)
        pool.add(r)
        counts = [factor * len(self.filter) for factor in _BLIND_PULSES]
        if any(before < count <= len(pool) for count in counts):
            self._memory = deque(pool.without_targets(self._rng).T, len(pool))
            self._relearn()
        elif not self._memory:
            self.use_filter(pool.white_filter())
        if len(pool) >= counts[-1]:
            self._pool = None

    def _remember(self, r: Complexes, atoms: Complexes) -> None:
        """Keep the pulses less their targets. The clutter that lay along those is drawn anew, or it would fade."""
        parts = self._rng.standard_normal((len(self.filter), r.shape[1], 2))
        unknown = parts.view(complex)[..., 0] / math.sqrt(2)
        self._memory.extend((r - atoms @ np.linalg.pinv(self.filter @ atoms) @ (self.filter @ r - unknown)).T)
        self._fresh += r.shape[1]
        if self._fresh >= _RELEARN_SHARE * len(self._memory):
            self._relearn()

    def _relearn(self) -> None:
        self.use_filter(Clutter.learn(np.array(self._memory).T).matched_filter(self.basis))
        self._fresh = 0

    def use_filter(self, matched: Complexes) -> None:
        """Take this `filter`, which must leave white clutter and noise of unit power."""
        self.filter = matched
        atoms = self.filter @ self.basis @ self.manifold.dictionary
        atoms /= np.linalg.norm(atoms, axis=0)
        self._beams = atoms.conj().T
        alike = np.abs(np.sum(atoms[:, 1:].conj() * atoms[:, :-1], axis=0))
        self._length = float(np.arccos(np.minimum(alike, 1)).sum())
