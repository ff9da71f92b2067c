"""What a frame shows of the bench itself: channels out of step or uneven, and a source hidden in the DC."""

import math
from collections.abc import Sequence

import numpy as np

from ..dsp import SPEED_OF_LIGHT_M_S, Dwell, Estimate, Floats, Manifold
from ..dsp.signals.band import Separation
from ..dsp.signals.lags import aligned, find_lags, without_lagging
from ..dsp.signals.spectra import FrameSpectra
from ..hal import Setup

_LAG_CHECK_INTERVAL = 32  # frames. A check takes as long as a frame, and lags seldom change.
_UNEVEN_DB = 6.0  # less than this costs a bearing little
_EVEN_SHARE = 0.1  # random weights vary a source's power by about its mean
_LEAST_PHASE_DEG = 10.0
_LEAST_COUPLING_DB = -25.0
_LEAST_FOR_LEVELS = 32  # samples
_DC_OVER_NOISE = 10.0  # of the power that the noise leaves in a mean
_DC_OVER_FLICKER = 0.5  # of the rest of the power. Flicker noise can put this much into a mean.
_DC_LIKENESS = 0.8  # to a plane wave


class LagWatch:
    """Finds channels that are out of step, and puts them in step if asked to `align`."""

    def __init__(self, setup: Setup, align: bool) -> None:
        aperture_m = float(np.linalg.norm(np.ptp(setup.array.positions_m, axis=0)))
        self._crossing_samples = aperture_m / SPEED_OF_LIGHT_M_S * setup.sample_rate_hz
        self._align = align
        self._frames_to_wait = 0
        self._was_poor = False
        self._lags: Floats | None = None

    def check(self, dwells: Sequence[Dwell]) -> tuple[Sequence[Dwell], str | None]:
        """The dwells to estimate from, and a note on the lags that are left in them."""
        if self._align or self._lags is not None or not self._frames_to_wait:
            self._lags = find_lags(dwells, self._crossing_samples)
            self._frames_to_wait = _LAG_CHECK_INTERVAL
        self._frames_to_wait -= 1
        if self._lags is None:
            return dwells, None
        if self._align:
            return [aligned(dwell, self._lags) for dwell in dwells], None
        moved = [
            f"channel {channel} is {abs(lag):g} samples {'behind' if lag > 0 else 'ahead'}"
            for channel, lag in enumerate(np.round(self._lags, 1).tolist())
            if lag
        ]
        return [
            without_lagging(dwell, self._lags) for dwell in dwells
        ], f"Counting from 0, {', '.join(moved)}."

    def note_fit(self, is_poor: bool) -> None:
        """A fit that has just turned poor may be a new signal that shows a lag, so the next frame is checked."""
        if is_poor and not self._was_poor:
            self._frames_to_wait = 0
        self._was_poor = is_poor


def uneven_channels(separation: Separation, estimate: Estimate) -> str | None:
    """A note that names the channels which are far louder, quieter or noisier than the rest, if any are."""
    spectra = separation.spectra
    powers = spectra.light.total.diagonal(0, 1, 2).real.sum(axis=0)
    levelled = separation.search is not None and separation.search.levelling is not None
    even = estimate.detections and estimate.channel_gains is None and not levelled
    live = np.count_nonzero(powers)
    if not live or (even and live == len(powers)):
        return None
    notes = [f"channel {channel} holds nothing" for channel in np.flatnonzero(powers == 0)]
    gains_db, noises_db = np.zeros(len(powers)), np.zeros(len(powers))
    if separation.search is not None:
        levelling = separation.search.levelling
        if levelling is not None:
            gains_db += 20 * np.log10(levelling.model / levelling.samples)
            noises_db -= 20 * np.log10(levelling.model)
        if estimate.channel_gains is not None:
            gains_db += 20 * np.log10(np.maximum(estimate.channel_gains, 0.01))
    if (
        not estimate.detections
        and not gains_db.any()
        and not noises_db.any()
        and separation.search is not None
    ):
        totals = spectra.whole().channel_powers
        # In a few samples, noise alone is uneven.
        gains_db = 10 * np.log10(totals + 1e-30 * totals.max()) * (spectra.lengths.sum() >= _LEAST_FOR_LEVELS)
    for what, levels_db in (("signal", gains_db), ("noise", noises_db)):
        apart_db = levels_db - np.sort(levels_db)[len(levels_db) // 2]
        for channel in np.flatnonzero((np.abs(apart_db) > _UNEVEN_DB) & (powers > 0)):
            side = "more" if apart_db[channel] > 0 else "less"
            notes.append(f"channel {channel} has {abs(apart_db[channel]):.0f} dB {side} {what} than the rest")
    return f"Counting from 0, {', '.join(notes)}." if notes else None


def array_fault(separation: Separation, estimate: Estimate) -> str | None:
    """A note that names the faults which were found, if any. One that leaves a misfit may be the room's."""
    notes = []
    if _shows_agc(separation, estimate):
        notes.append("The receivers' gain changes from dwell to dwell: turn their AGC off.")
    faults = estimate.faults
    if estimate.quality.is_mismatched:
        return " ".join(notes) or None
    if faults.fits_phases and faults.gains is not None:
        phases_deg = np.angle(faults.gains, deg=True)
        worst = int(np.abs(phases_deg).argmax())
        if abs(phases_deg[worst]) > _LEAST_PHASE_DEG:
            notes.append(
                f"Counting from 0, the phase of channel {worst} is {phases_deg[worst]:+.0f}° from that of channel 0: "
                "check its cable and polarity, or run sparsebeam calibrate."
            )
    if (
        len(faults.coupling)
        and (coupling_db := 20 * math.log10(abs(faults.coupling[0]))) > _LEAST_COUPLING_DB
    ):
        notes.append(
            f"Neighbouring elements couple by {coupling_db:.0f} dB, which calibrate --sweep measures."
        )
    return " ".join(notes) or None


def beyond_the_patterns(manifold: Manifold) -> str | None:
    """A note for a frame that fits badly, if a table of patterns leaves out azimuths that the array could see."""
    patterns = manifold.array.patterns
    if patterns is None or not len(patterns.frequencies_hz):  # a named pattern has no edge
        return None
    azimuths = patterns.covered.any(axis=0).mean()
    if azimuths > (0.45 if manifold.field.shape in ("line", "panel") else 0.99):
        return None
    return f"A source may stand beyond the azimuths of {patterns.name}, and its bearing is then wrong."


def _shows_agc(separation: Separation, estimate: Estimate) -> bool:
    """It was undone. Or a wide signal hid the noise floor, and is equally loud under every setting."""
    if separation.search is not None and separation.search.undid_agc:
        return True
    if not estimate.quality.is_mismatched or not estimate.detections or estimate.detections[0].snr_db < 0:
        return False
    spectra = separation.spectra
    powers = spectra.light.total.diagonal(0, 1, 2).real
    is_even = (powers.std(axis=0) < _EVEN_SHARE * powers.mean(axis=0)).all()
    return bool(is_even and len(powers) > 2 and (spectra.h != spectra.h[0]).any())


def dc_could_be_a_source(spectra: FrameSpectra, manifold: Manifold) -> bool:
    """Whether the means that were removed stand above the noise, and are like a plane wave's."""
    if not spectra.removes_dc:
        return False
    means = spectra.means()
    if not means.power > max(_DC_OVER_NOISE * means.band_share, _DC_OVER_FLICKER) * spectra.whole().power:
        return False
    atoms = means.h @ manifold.dictionary
    matched = np.einsum("tig,tig->g", atoms.conj(), means.covariances @ atoms).real
    sizes = np.linalg.norm(np.sum(np.abs(atoms) ** 2, axis=1), axis=0)
    size = math.sqrt(np.sum(np.abs(means.covariances) ** 2))
    return bool(np.max(matched / (sizes * size + 1e-300)) > _DC_LIKENESS)
