"""Forming a beam on any bench, and holding it or making it follow a track."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...dsp import Beam, Complexes, Floats, InputError, Manifold, Track, unit_vector
from ...dsp.beams.hybrid import analog_setting, digital_weights
from ...dsp.estimation.pictures import decibels
from ...hal import Bench, Frame
from ..direction_finder import DirectionFinder, FrameResult
from ..stages import opened

_CLOSEST_NULL = 0.5  # beamwidths from a followed track. A nearer null would take most of its signal too.


@dataclass(frozen=True, eq=False)
class BeamResult:
    """One frame through a beam.

    weights: (M,), as realised through both stages: the output is Σ w_n x_n over the elements.
    samples: (dwells · n,), that output. Behind a combiner, time may pass between its dwells.
    power_db: its mean power without DC, on the scale of the samples. None if nothing was usable.
    track: the one that the beam follows, if any.
    """

    frame: int
    time_s: float
    flags: tuple[str, ...]
    beam: Beam
    power_db: float | None
    weights: Complexes = field(repr=False)
    samples: Complexes = field(repr=False)
    track: Track | None = None

    def to_dict(self) -> dict[str, Any]:
        """The line that `sparsebeam beam --json` prints."""
        return {
            "frame": self.frame,
            "time_s": round(self.time_s, 9),
            "flags": list(self.flags),
            "steer_deg": self.beam.azimuth_deg,
            "elevation_deg": self.beam.elevation_deg,
            "nulls_deg": [azimuth_deg for azimuth_deg, _ in self.beam.nulls_deg],
            "track": None if self.track is None else self.track.id,
            "power_db": self.power_db,
            "weights_real": self.weights.real.tolist(),
            "weights_imag": self.weights.imag.tolist(),
        }


class Beamformer:
    """Forms `beam` with the combiner's true states and digital weights, through any calibration of the bench.

    phi: (m, M), what the combiner is asked for, or None on a full array.
    weights: (M,), what both stages together then apply, as far as the bench knows.
    """

    def __init__(self, bench: Bench, beam: Beam | None = None) -> None:
        setup = opened(bench).setup
        if setup.network is None and not setup.full_array:
            raise InputError(
                f"{setup.name} was recorded behind a combiner, whose weights cannot be changed now: "
                "give a live bench, or take each source's signal with sparsebeam track --extract"
            )
        self.bench = bench
        self._manifold_at = lru_cache(maxsize=64)(partial(Manifold, setup.array))  # recordings may hop
        self.manifold = self._manifold_at(setup.frequency_hz)
        self._frames = itertools.count()
        self.steer(beam or Beam(0.0))

    def steer(self, beam: Beam) -> None:
        """Choose the weights for `beam`. The hardware takes them with the next frame."""
        if not isinstance(beam, Beam):
            raise InputError(f"{beam!r:.60} is not a beam: pass Beam(azimuth_deg)")
        self.aim(beam.element_weights(self.manifold), self.manifold.steering(beam.rejected))
        self.beam = beam

    def aim(self, wanted: Complexes, rejected: Complexes) -> None:
        """Come as near as the hardware can to element weights (M,) that null the responses (M, K)."""
        self._wanted = wanted
        self._rejected = rejected
        self.phi: Complexes | None = None
        self.weights = wanted
        network = self.bench.setup.network
        if network is not None:
            realise = getattr(self.bench, "realise", network.realise)  # a calibration knows the true states
            self.phi = analog_setting(wanted, rejected, network.mask, realise)
            applied = realise(self.phi[None])[0]
            self.weights = self.digital(applied) @ applied

    def digital(self, phi: Complexes) -> Complexes:
        """The channels' weights d (m,) for a dwell that was taken under `phi` (m, M)."""
        return digital_weights(self._wanted, self._rejected, phi)

    def response_db(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike | None = None) -> Floats:
        """The predicted pattern of `weights`, by default in a cut at the beam's elevation."""
        elevation_deg = self.beam.elevation_deg if elevation_deg is None else elevation_deg
        directions = unit_vector(azimuth_deg, elevation_deg)
        response = self.weights @ self.manifold.response(directions.reshape(-1, 3))
        return decibels(np.abs(response) ** 2).reshape(directions.shape[:-1])

    def acquire(self, dwells: int | None = None) -> Frame | None:
        """A frame under the beam's analog setting."""
        count = dwells or self.bench.setup.dwells
        return self.bench.acquire(None if self.phi is None else np.tile(self.phi, (count, 1, 1)))

    def run(self, frames: int | None = None) -> Iterator[BeamResult]:
        """Hold the beam for `frames`, or until the bench has no more."""
        for _ in itertools.count() if frames is None else range(frames):
            frame = self.acquire()
            if frame is None:
                return
            yield self._formed(frame)

    def follow(self, track_id: int | None = None, frames: int | None = None) -> Iterator[BeamResult]:
        """Point the beam at a track, by default the oldest, with nulls on the others besides its own.

        Behind a combiner, frames for finding and for listening take turns. While there is no such track,
        the beam stays where it was and the result is flagged `no_track`.
        """
        finder = DirectionFinder(self.bench)
        own = self.beam
        for found in finder.run(frames):
            result = self.listen(found, finder.manifold.frequency_hz, own, track_id)
            if result is None:
                return
            yield result

    def listen(
        self,
        found: FrameResult,
        frequency_hz: float,
        following: Beam | None = None,
        track_id: int | None = None,
    ) -> BeamResult | None:
        """The beam's output beside one result of a direction finder, or None if the bench has no more.

        A full array's own samples serve. Behind a combiner it takes another frame.
        following: first point this beam at a track, as `follow` does.
        """
        tracks = sorted(found.tracks, key=lambda track: track.id)
        followed = None
        if following is not None:
            followed = next((track for track in tracks if track_id in (None, track.id)), None)
            if followed is not None:
                self._point(following, followed, tracks)
        frame = Frame(found.dwells, found.time_s, frequency_hz) if self.phi is None else self.acquire()
        if frame is None:
            return None
        result = self._formed(frame)
        is_lost = following is not None and followed is None
        flags = [*result.flags, *found.flags, *(["no_track"] if is_lost else [])]
        return replace(result, flags=tuple(dict.fromkeys(flags)), track=followed)

    def _point(self, own: Beam, followed: Track, tracks: list[Track]) -> None:
        field = self.manifold.field
        ahead = unit_vector(followed.azimuth_deg, followed.elevation_deg)

        def is_apart(null_deg: tuple[float, float]) -> bool:
            seen = field.span @ (unit_vector(*null_deg) - ahead)
            distance = np.linalg.norm(seen - field.alias_shifts, axis=1).min()
            return bool(distance > _CLOSEST_NULL * field.beamwidth_rad)

        others = [(track.azimuth_deg, track.elevation_deg) for track in tracks]
        nulls = list(filter(is_apart, [*own.nulls_deg, *others]))[: len(self.weights) - 2]
        self.steer(
            replace(own, azimuth_deg=followed.azimuth_deg, elevation_deg=followed.elevation_deg, nulls=nulls)
        )

    def _formed(self, frame: Frame) -> BeamResult:
        if self.phi is None and frame.frequency_hz != self.manifold.frequency_hz:
            self.manifold = self._manifold_at(frame.frequency_hz)
            self.steer(self.beam)
        usable = [dwell for dwell in frame.dwells if dwell.is_finite]
        flags = frame.flags + (("non_finite",) if len(usable) < len(frame.dwells) else ())
        outputs = [self.digital(dwell.phi) @ dwell.samples for dwell in usable]
        weights = self.weights
        power_db = None
        if usable:
            weights = self.digital(usable[-1].phi) @ usable[-1].phi
            power_db = float(decibels(np.mean([np.var(output) for output in outputs])))
        samples = np.concatenate([np.zeros(0, complex), *outputs])
        return BeamResult(next(self._frames), frame.time_s, flags, self.beam, power_db, weights, samples)
