"""Testing each element of a board on its own: its gain, whether it lives, and each bit of its phase shifter."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...dsp import Booleans, Complexes, Dwell, InputError, Integers, Network, unit_vector
from ...hal import LiveBench, SpoiltDwell
from .meter import Meter, Reading, clipped, link_lost, no_signal

DEAD_DB = -15.0  # against the healthy elements
_ATTEMPTS = 3
_BASE_STATES = 4  # from each of which every bit is flipped
_FULL_ARRAY_DWELLS = 4
_STUCK = 0.3  # of the step that a bit should make
_RESOLVED = 5.0  # deviations of the noise, that a bit's step must exceed for its loss to show


@dataclass(frozen=True, eq=False)
class ElementSurvey:
    """The board as built, before any calibration.

    gains: (M,), each element's with its receiver's, on an arbitrary common scale.
    channels: (M,), the one that each element feeds.
    stuck_bits: the element, the bit, and the step in degrees that it fails to make.
    finest_step_deg: of the bits that stood clear of the noise on every live element. None if there are no bits.
    """

    gains: Complexes
    channels: Integers
    stuck_bits: tuple[tuple[int, int, float], ...] = ()
    finest_step_deg: float | None = None

    @property
    def live(self) -> Booleans:
        """(M,), false for a dead element."""
        size = np.abs(self.gains)
        # Against the upper quartile, so that a whole dead subarray does not set the standard.
        return np.asarray(size > 10 ** (DEAD_DB / 20) * np.quantile(size, 0.75))


def survey_elements(
    bench: LiveBench, source_deg: float, meter: Meter, progress: Callable[[str, int, int], None]
) -> ElementSurvey:
    """On one steady source at the azimuth `source_deg`. The other paths of its channel are turned down meanwhile."""
    setup = bench.setup
    arrival = setup.array.steering(unit_vector([source_deg]), setup.frequency_hz)[:, 0]
    if setup.network is None:
        identity = np.eye(setup.channels, dtype=complex)
        readings = [_read_signal(bench, meter, identity) for _ in range(_FULL_ARRAY_DWELLS)]
        signature = np.linalg.eigh(sum(reading.signal for reading in readings))[1][:, -1]
        return ElementSurvey(signature / arrival, np.arange(setup.channels))
    if setup.channels < 2:
        raise InputError(
            f"elements are tested against a second channel, and {setup.name} has one: "
            "leave [elements] out of the limits"
        )

    network = setup.network
    pointed = network.mask * np.exp(-1j * np.angle(arrival))
    together = _read_signal(bench, meter, pointed).signal
    strongest, runner_up = np.argsort(-together.diagonal().real)[:2]
    channels = network.mask.argmax(axis=0)
    gains = np.zeros(network.elements, complex)
    stuck = []
    finest_deg = np.zeros(network.elements)
    for element, channel in enumerate(channels):
        # If the runner-up is dead, so is the board, and the strongest channel's elements are judged by noise.
        reference = runner_up if channel == strongest else strongest
        path = _Path(bench, meter, pointed, (channel, element), reference)
        gain, bits, finest_deg[element] = path.test()
        gains[element] = gain * together[reference, strongest] / arrival[element]
        stuck += [(element, bit, step_deg) for bit, step_deg in bits]
        progress("Elements", element + 1, network.elements)

    live = ElementSurvey(gains, channels).live
    has_bits = _bit_count(network) > 0
    return ElementSurvey(
        gains,
        channels,
        tuple(fault for fault in stuck if live[fault[0]]),
        float(finest_deg[live].max()) if has_bits else None,
    )


@dataclass(frozen=True)
class _Path:
    """One path, heard against a reference channel that stays pointed at the source.

    The ratio of the two channels is L + g exp(jφ), where the leakage L of the other paths stays as it is.
    """

    bench: LiveBench
    meter: Meter
    pointed: Complexes
    path: tuple[int, int]
    reference: int

    def test(self) -> tuple[complex, list[tuple[int, float]], float]:
        """g; each stuck bit with its step in degrees; and the finest step that the noise let show."""
        network = self.bench.setup.network
        assert network is not None
        bits = _bit_count(network)
        if not bits:
            turns = np.exp(2j * np.pi * np.arange(2 * _BASE_STATES) / (2 * _BASE_STATES))
            weights, ratios, _ = np.transpose([self._ratio(turn) for turn in turns])
            return _slope(weights, ratios), [], 0.0

        assert network.phases_deg is not None
        # Bases that differ in their high bits and their low ones alike. Column 0 is the base itself.
        bases = np.arange(_BASE_STATES) * (2**bits // _BASE_STATES + 1) % 2**bits
        states = bases[:, None] ^ np.array([0, *2 ** np.arange(bits)])
        turns = np.exp(1j * np.radians(network.phases_deg[states]))
        measured = np.array([[self._ratio(turn) for turn in row] for row in turns])
        weights, ratios, deviations = measured.transpose(2, 0, 1)

        radius = np.abs(ratios.ravel()[:, None] - ratios.ravel()).max() / 2
        expected = radius * np.abs(turns[:, 1:] - turns[:, :1]).mean(axis=0)
        moved = np.abs(ratios[:, 1:] - ratios[:, :1]).mean(axis=0)
        noise = math.sqrt(2) * np.abs(deviations).mean()
        resolved = expected > _RESOLVED * noise
        steps_deg = np.abs(np.angle(turns[0, 1:] / turns[0, 0], deg=True))
        stuck = [
            (int(b), float(steps_deg[b])) for b in np.flatnonzero(resolved & (moved < _STUCK * expected))
        ]
        gain = _slope(weights.ravel(), ratios.ravel())
        if stuck:  # states that the shifter never reached say nothing of the element's size
            gain = radius * np.exp(1j * np.angle(gain))
        return gain, stuck, float(steps_deg[resolved].min(initial=360.0))

    def _ratio(self, weight: complex) -> tuple[complex, complex, complex]:
        """The weight as realised, the ratio of the channels under it, and that ratio's deviation."""
        channel = self.path[0]
        phi = self.pointed.copy()
        phi[channel] = 0
        phi[self.path] = weight
        dwell = _dwell(self.bench, phi)
        (reading,) = self.meter.read([dwell])
        ratio, variance = reading.ratio(channel, self.reference)
        return dwell.phi[self.path], ratio, math.sqrt(variance)


def _slope(weights: Complexes, ratios: Complexes) -> complex:
    return complex(np.linalg.lstsq(np.column_stack([weights, np.ones(len(weights))]), ratios)[0][0])


def _bit_count(network: Network) -> int:
    """Of a binary phase shifter. A delay line, or a table of another length, has none."""
    states = 0 if network.phases_deg is None else len(network.phases_deg)
    return states.bit_length() - 1 if states >= _BASE_STATES and states.bit_count() == 1 else 0


def _read_signal(bench: LiveBench, meter: Meter, phi: Complexes) -> Reading:
    (reading,) = meter.read([_dwell(bench, phi)])
    if not reading.has_signal:
        raise no_signal(bench.setup)
    return reading


def _dwell(bench: LiveBench, phi: Complexes) -> Dwell:
    for _ in range(_ATTEMPTS):
        with suppress(SpoiltDwell):
            dwell = bench.dwell(phi)
            if bench.is_clipped(dwell):
                raise clipped()
            if dwell.is_finite:
                return dwell
    raise link_lost(bench.setup)
