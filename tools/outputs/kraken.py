"""Bearings in the KrakenSDR's formats.

Its angle θ runs anticlockwise: θ = 360° - azimuth. The XML, the JSON and every spectrum's index hold θ,
but the CSV's bearing is 360° - θ.
"""

import json
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from itertools import repeat
from typing import Self
from xml.etree import ElementTree

import numpy as np

from ...controllers import DirectionFinder, FrameResult
from ...dsp import Detection, Floats
from .station import Station
from .tables import escape_formula

CHANNEL_STEP_HZ = 12.5e3

_ARRAY_TYPES = {"line": "ULA", "ring": "UCA"}
_SPECTRUM_DB = 30.0
_FREQUENCY_STEP_HZ = 50  # more than synthesisers round by, and a divisor of every usual channel spacing
_NOTHING = Detection(0.0, 0.0, 0.0, -100.0)


@dataclass(frozen=True)
class KrakenReport:
    """One frame's detections, strongest first. With none, it has a confidence of 0.

    frequency_hz: as it was set. channels_hz: that of each detection, if they differ from it.
    """

    station: Station
    detections: tuple[Detection, ...] = ()
    frequency_hz: float = 0.0
    array_type: str = "Custom"
    latency_ms: int = 0
    clipped: bool = False
    time_ms: int = field(default_factory=lambda: round(1000 * time.time()))
    channels_hz: tuple[float, ...] = ()

    @classmethod
    def of(
        cls, result: FrameResult, finder: DirectionFinder, station: Station, step_hz: float = CHANNEL_STEP_HZ
    ) -> Self:
        direct = tuple(
            detection for detection in result.detections if not detection.echo
        )  # no wall goes on a map
        return cls(
            station,
            direct,
            _set_frequency_hz(finder),
            _ARRAY_TYPES.get(finder.manifold.field.shape, "Custom"),
            round(2000 * (result.middle_s - result.time_s)),
            "clipped" in result.flags,
            channels_hz=tuple(_channel_hz(detection, finder, step_hz) for detection in direct),
        )

    def text(self) -> str:
        """For a person with a browser."""
        taken = datetime.fromtimestamp(self.time_ms / 1000, UTC)
        lines = [f"{self.station.name}, {taken:%Y-%m-%d %H:%M:%S} UTC"]
        for d, frequency_hz in self._signals:
            compass_deg = self.station.compass_deg(d.azimuth_deg)
            lines.append(
                f"compass {compass_deg:5.1f}°, azimuth {d.azimuth_deg:+6.1f}° ± {d.std_deg:.1f}°, {d.snr_db:z.0f} dB, "
                f"{frequency_hz / 1e6:.10g} MHz"
            )
        return "\n".join([*lines, "" if self.detections else "No bearing yet.\n"])

    def csv(self) -> str:
        """A line of 377 fields for each source. Readers split it at every comma, so the name gets full-width ones."""
        station = self.station
        lines = []
        name = escape_formula(station.name.replace(",", "，").replace('"', "＂"))
        for detection, frequency_hz in self._signals:
            spectrum_db = _spectrum_db(detection)
            found = (_whole_turn(detection.azimuth_deg), _confidence(spectrum_db), f"{detection.snr_db:.1f}")
            signal = (round(frequency_hz), self.array_type, self.latency_ms, name)
            place = (
                station.latitude_deg,
                station.longitude_deg,
                *[station.heading_deg % 360] * 2,
                "GPS",
                *"RRRR",
            )
            fields = (self.time_ms, *found, *signal, *place, *(f"{db:.2f}" for db in spectrum_db))
            lines.append(", ".join(map(str, fields)) + "\n")
        return "".join(lines)

    def xml(self) -> str:
        station = self.station
        root = ElementTree.Element("DATA")
        tags = {
            "STATION_ID": station.name,
            "TIME": self.time_ms,
            "GPS_TIME": 0,
            "FREQUENCY": self._strongest_hz / 1e6,
            "LOCATION": "",
            "LOCATION/LATITUDE": station.latitude_deg,
            "LOCATION/LONGITUDE": station.longitude_deg,
            "LOCATION/HEADING": station.heading_deg % 360,
            "LOCATION/SPEED": 0,
            "DOA": _whole_turn(-self._strongest.azimuth_deg),
            "PWR": f"{self._strongest.snr_db + 100:.1f}",
            "CONF": round(100 * _confidence(self._spectrum_db)),
            "LATENCY": self.latency_ms,
            "PROCESSING_TIME": 0,
            "ADC_OVERDRIVE": int(self.clipped),
            "NUM_CORRELATED_SOURCES": len(self.detections),
            "SNR_DB": f"{self._strongest.snr_db:.1f}",
        }
        for path, value in tags.items():
            parent = next(root.iter("LOCATION")) if "/" in path else root
            ElementTree.SubElement(parent, path.rpartition("/")[2]).text = str(value)
        return ElementTree.tostring(root, "unicode")

    def json(self) -> str:
        station = self.station
        as_text = {  # as its readers expect them
            "latitude": station.latitude_deg,
            "longitude": station.longitude_deg,
            "gpsBearing": station.heading_deg % 360,
            "speed": 0,
            "radioBearing": _whole_turn(-self._strongest.azimuth_deg),
            "conf": _confidence(self._spectrum_db),
            "power": round(self._strongest.snr_db, 1),
            "doaArray": "".join(f"{db:.2f}," for db in self._spectrum_db),
        }
        keys = {
            "station_id": station.name,
            "tStamp": self.time_ms,
            "gps_timestamp": 0,
            "freq": round(self._strongest_hz),
            "antType": self.array_type,
            "latency": self.latency_ms,
            "processing_time": 0,
            "adc_overdrive": int(self.clipped),
            "num_corr_sources": len(self.detections),
            "snr_db": round(self._strongest.snr_db, 1),
        }
        return json.dumps(keys | {key: str(value) for key, value in as_text.items()})

    @property
    def _strongest(self) -> Detection:
        return self.detections[0] if self.detections else _NOTHING

    @property
    def _strongest_hz(self) -> float:
        return self.channels_hz[0] if self.channels_hz else self.frequency_hz

    @property
    def _signals(self) -> Iterable[tuple[Detection, float]]:
        return zip(self.detections, self.channels_hz or repeat(self.frequency_hz), strict=False)

    @cached_property
    def _spectrum_db(self) -> Floats:
        return _spectrum_db(self._strongest)


def _channel_hz(detection: Detection, finder: DirectionFinder, step_hz: float) -> float:
    """The set frequency, moved by whole steps to the signal: an aggregator crosses bearings only at equal ones."""
    set_hz = _set_frequency_hz(finder)
    beside_hz = finder.manifold.frequency_hz + detection.offset_hz - set_hz
    if finder.band.asked_offset_hz is not None or not 0 < detection.bandwidth_hz < 2 * abs(beside_hz):
        return set_hz  # the user picked this signal, or it may cover that frequency
    return float(round(set_hz + step_hz * round(beside_hz / step_hz)))


def _set_frequency_hz(finder: DirectionFinder) -> float:
    """As the user set it, and not as the receiver tuned."""
    setup = finder.bench.setup
    offset_hz = finder.band.asked_offset_hz
    if offset_hz is None and setup.asked_frequency_hz is not None:
        return setup.asked_frequency_hz
    tuned_hz = finder.manifold.frequency_hz + (offset_hz or 0.0)
    return float(_FREQUENCY_STEP_HZ * round(tuned_hz / _FREQUENCY_STEP_HZ))


def _whole_turn(angle_deg: float) -> float:
    return round(angle_deg % 360, 2) % 360


def _spectrum_db(detection: Detection) -> Floats:
    """(360,) over θ, from 0 dB: a peak as wide as the bearing is uncertain, and at least a step."""
    off_deg = (np.arange(360) + detection.azimuth_deg + 180) % 360 - 180
    peak = np.exp(-0.5 * (off_deg / max(detection.std_deg, 1.0)) ** 2) * (detection is not _NOTHING)
    level_db = 10 * np.log10(peak + 10 ** (-_SPECTRUM_DB / 10))
    return np.asarray(level_db - level_db.min())


def _confidence(spectrum_db: Floats) -> float:
    """The spectrum's peak over its mean, in decibels."""
    return round(float(spectrum_db.max() - 10 * np.log10(np.mean(10 ** (spectrum_db / 10)))), 2)
