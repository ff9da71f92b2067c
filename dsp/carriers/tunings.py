"""One list of carriers from the detections of several tunings, which overlap."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from ..estimation.estimate import Detection
from ..estimation.merging import same_direction
from ..geometry.angles import wrap_deg
from .estimator import Carrier

_SAME_BINS = 2.0  # bands nearer than this adjoin
_TONE_BINS = 6.0
_IMAGE_DB = 15.0  # every working receiver keeps an IQ image at least this far down
_RETUNING_DEG = 5.0  # that a bearing may move between tunings, as channels' filters differ
_ALIKE_DB = 1.0
_LEAST_SPUR_TUNINGS = 4
_WIDER = 1.5  # times the widest part's width: the carrier is wider than one tuning showed
_CENTRE_ERROR = 0.03  # of a modulated signal's width

Tuning = tuple[float, Sequence[Detection]]
"""The frequency that lands on 0 Hz, and the detections at their offsets from it."""


def carriers_of(tunings: Sequence[Tuning], bin_hz: float) -> list[Carrier]:
    """Strongest first, without the receiver's images and spurs. bin_hz: the resolution of a tuning's spectrum."""
    near_hz = _SAME_BINS * bin_hz
    parts = [
        (replace(detection, offset_hz=centre_hz + detection.offset_hz), centre_hz)
        for centre_hz, detections in tunings
        for detection in detections
        if not _is_image(detection, detections, near_hz) and not _is_spur(detection, tunings, near_hz)
    ]
    groups: list[dict[Detection, float]] = []  # each part of a carrier, with its tuning
    for part, centre_hz in sorted(parts, key=lambda pair: _low_hz(pair[0])):
        adjoining = [group for group in groups if _low_hz(part) < max(map(_high_hz, group)) + near_hz]
        homes = [group for group in adjoining if same_direction(part, _best(group))] or [
            group
            for group in adjoining
            if centre_hz not in group.values()
            and abs(wrap_deg(part.azimuth_deg - _best(group).azimuth_deg)) < _RETUNING_DEG
        ]
        if homes:
            homes[-1][part] = centre_hz
        else:
            groups.append({part: centre_hz})
    return sorted((_carrier(group, bin_hz) for group in groups), key=lambda carrier: -carrier.snr_db)


def _is_image(detection: Detection, beside: Sequence[Detection], near_hz: float) -> bool:
    """Whether it mirrors a far stronger signal. A real carrier there shows in the next tuning."""
    return any(
        other.snr_db > detection.snr_db + _IMAGE_DB
        and abs(other.offset_hz) > other.bandwidth_hz / 2
        and abs(other.offset_hz + detection.offset_hz) < other.bandwidth_hz / 2 + near_hz
        for other in beside
    )


def _is_spur(detection: Detection, tunings: Sequence[Tuning], near_hz: float) -> bool:
    """Whether it is a tone that lies on DC or keeps its offset in most tunings, as the receiver's own do."""
    if detection.bandwidth_hz > _TONE_BINS / _SAME_BINS * near_hz:
        return False
    if abs(detection.offset_hz) < near_hz / 2:
        return True
    showing = sum(
        any(abs(d.offset_hz - detection.offset_hz) < near_hz for d in found) for _, found in tunings
    )
    return showing >= max(len(tunings) / 2, _LEAST_SPUR_TUNINGS)


def _carrier(parts: Collection[Detection], bin_hz: float) -> Carrier:
    best = _best(parts)
    frequency_hz = best.offset_hz
    width_hz = best.bandwidth_hz
    snr_db = best.snr_db
    low_hz = min(map(_low_hz, parts))
    high_hz = max(map(_high_hz, parts))
    if high_hz - low_hz > _WIDER * max(part.bandwidth_hz for part in parts) + _SAME_BINS * bin_hz:
        frequency_hz = (low_hz + high_hz) / 2
        width_hz = high_hz - low_hz
        density = sum(10 ** (part.snr_db / 10) for part in parts) / sum(part.bandwidth_hz for part in parts)
        snr_db = 10 * math.log10(density * width_hz)
    return Carrier(
        frequency_hz,
        best.azimuth_deg,
        best.elevation_deg,
        best.std_deg,
        snr_db,
        math.hypot(bin_hz / math.sqrt(12), _CENTRE_ERROR * width_hz),
        best.elevation_std_deg,
        best.ambiguous,
        width_hz,
    )


def _best(parts: Collection[Detection]) -> Detection:
    """The surest of those at full strength. A tuning that cuts a signal, or puts it on DC, shows it weaker."""
    least_db = max(part.snr_db for part in parts) - _ALIKE_DB
    return min((part for part in parts if part.snr_db > least_db), key=lambda part: part.std_deg)


def _low_hz(part: Detection) -> float:
    return part.offset_hz - part.bandwidth_hz / 2


def _high_hz(part: Detection) -> float:
    return part.offset_hz + part.bandwidth_hz / 2
