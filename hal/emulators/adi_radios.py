"""The AD9361 and the FMCOMMS5, as iiod shows them.

A chip starts under automatic gain, with test tones going out. It has gain limits by band, a rounded LO, rate
limits that follow the filter, RX2's polarity, test modes and 12-bit clipping. A gain of 30 dB gives the
mock's level. An FMCOMMS5's chip B is a sample behind until it has been synced.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...dsp import Complexes, Floats
from ..devices.mixer import Mixer
from ..mock import FrontEnd
from ..mock.reflectors import coded
from .adi_attributes import (
    INVERSION,
    LO,
    RATE,
    TX_LO,
    converter_core,
    is_receiving,
    synthesiser_core,
    transceiver,
    write_transceiver,
)
from .faults import Faults
from .iiod import Block, Device, IiodBoard
from .rig import Feed, SampleLog, Wiring

_UNIT_GAIN_DB = 30  # at which the front end has its stated noise, in counts
_REACH_HZ = 1e9  # tuned further off than this, a receiver hears nothing of the scene
_PAUSE_S = 10.0  # longer than a driver takes to open, or to recover from a fault
# Targets have their stated SNR at this transmit gain, with a buffer of this amplitude.
UNIT_TX_DB = -20
_DAC_COUNTS = 2**14


class EmulatedAD9361(IiodBoard):
    """Starts as a real one does: under automatic gain, with four buffers queued and test tones going out."""

    _CHIPS: tuple[tuple[str, str], ...] = (("ad9361-phy", "cf-ad9361-dds-core-lpc"),)
    _STREAM = "cf-ad9361-lpc"
    _CORES: tuple[str, ...] = ("cf-ad9361-lpc",)
    _FASTEST_HZ = 61_440_000
    _INVERTS_RX2 = False  # as shipped. RX2 is then half a turn from RX1
    _SHOWS_RX2_POLARITY = True

    def __init__(
        self, front_end: FrontEnd, faults: Faults, wiring: Wiring, feed: Callable[[], Feed] | None = None
    ) -> None:
        self.wiring = wiring
        self.mixer = Mixer()  # the user's own, ahead of the board
        self.cabled: Sequence[int] = range(
            2 * len(self._CHIPS)
        )  # the receiver that each row of Φ is joined to
        self.transmitters_m = np.zeros((2, 3))
        self._front_end = front_end
        self._feed = feed or self._direct_feed
        self._started_s = time.monotonic()
        self._log = SampleLog()
        self._last_buffer = b""
        self._last_echo_s = self._targets_start_s = 0.0
        super().__init__(
            {"hw_model": type(self).__name__, "hw_serial": "emulated", "fw_version": wiring.firmware},
            faults,
            wiring.libiio,
        )

    @property
    def table(self) -> dict[str, str]:
        return {"uri": self.uri}

    @property
    def transmitting(self) -> bool:
        levels = (self._number(chip, f"OUTPUT voltage{n} hardwaregain") for chip, n in self._inputs())
        return max(levels) > -80

    def now_s(self) -> float:
        """The scene's time."""
        return time.monotonic() - self._started_s

    def sampled_under(self, samples: Complexes) -> Complexes | None:
        """The nominal Φ (m, M) that held when a recent buffer was filled. None if none had these samples."""
        return self._log.find(samples)

    def _direct_feed(self) -> Feed:
        identity = np.eye(len(self.cabled), dtype=complex)
        return Feed(identity, identity)

    def _inputs(self) -> list[tuple[str, int]]:
        return [(chip, n) for chip, _ in self._CHIPS for n in range(1 + self.wiring.second_receiver)]

    def _number(self, chip: str, address: str) -> float:
        return float(self.devices[chip].values[address].removesuffix("dB"))

    def _rate_hz(self) -> float:
        return self._number(self._CHIPS[0][0], RATE)

    def _power_up(self) -> list[Device]:
        paths = 1 + self.wiring.second_receiver
        outputs = 2 * paths if len(self._CHIPS) == 1 else 0
        devices = [converter_core(self._STREAM, paths, len(self._inputs()))]
        for chip, synthesiser in self._CHIPS:
            devices += [self._transceiver(chip), synthesiser_core(synthesiser, paths, outputs)]
        return devices

    def _transceiver(self, name: str) -> Device:
        return transceiver(name, 1 + self.wiring.second_receiver, self._INVERTS_RX2, self._FASTEST_HZ)

    def _write(self, device: Device, address: str, value: str) -> None:
        if device.name not in dict(self._CHIPS):
            device.values[address] = value
            return
        core = self.devices[self._STREAM].values
        decimation = round(self._rate_hz() / float(core[RATE]))  # the FPGA's own, which outlives a new rate
        if address == "DEBUG initialize":  # it starts again from its configuration
            configuration = {key: text for key, text in device.values.items() if key.startswith("DEBUG adi,")}
            device.values = self._transceiver(device.name).values | configuration
        else:
            write_transceiver(device, address, value, self._FASTEST_HZ)
        core[RATE] = str(round(self._rate_hz() / max(decimation, 1)))

    def _queue_depth(self, asked: int) -> int:
        return max(asked, self.wiring.stale_buffers + 1)

    def _fill(self) -> Block:
        """Everything that matters is fixed now. The samples are only drawn if the block is read."""
        feed = self._feed()
        wiring = self.wiring
        time_s = self.now_s()
        weights = wiring.at_elements(feed.true)
        rows = list(feed.cables or range(len(weights)))
        if wiring.swapped_channels:
            rows[:2] = rows[1::-1]
        row_of = dict(zip(self.cabled, rows, strict=True))
        gains = np.ones(len(rows))
        for receiver, (chip, n) in enumerate(self._inputs()):
            if receiver in row_of:
                factor = self._correction(receiver) * self._turns()[receiver]
                weights[row_of[receiver]] *= is_receiving(self.devices[chip]) * factor
                gain_db = self._number(chip, f"INPUT voltage{n} hardwaregain") + wiring.excess_db
                gains[row_of[receiver]] = 10 ** ((gain_db - _UNIT_GAIN_DB) / 20)
        rate_hz = self._number(self._STREAM, RATE)
        tunings = [(self._number(chip, LO), rate_hz) for chip, _ in self._CHIPS]
        lags, sent = self._lags(), self._sent()
        if sent is not None:
            self._keep_targets_in_view(time_s)

        def block(samples: int, mask: int) -> bytes:
            # Chips that are tuned alike hear one draw of the scene.
            heard = {
                t: self._hear(feed, weights, gains, time_s, samples, *t)
                if sent is None
                else self._echoes(feed, sent, weights, gains, time_s, samples, t)
                for t in dict.fromkeys(tunings)
            }
            y = np.zeros((2 * len(self._CHIPS), samples), np.complex64)
            for n, row in row_of.items():
                y[n] = np.roll(heard[tunings[n // 2]][row], lags[n // 2])
            parts = np.stack([y.real, y.imag], axis=1).reshape(2 * len(y), samples).clip(-2048, 2047)
            self._log.note(y[list(row_of)], feed.nominal)
            return parts[[n for n in range(len(parts)) if mask >> n & 1]].T.astype("<i2").tobytes()

        return block

    def _keep_targets_in_view(self, time_s: float) -> None:
        """They would have left long before a late rehearsal, so a radar that starts after a pause finds them anew."""
        if self._cyclic is not self._last_buffer and time_s - self._last_echo_s > _PAUSE_S:
            reflectors, later_s = self._front_end.reflectors, time_s - self._targets_start_s
            reflectors.targets = [
                t.model_copy(update={"start_s": t.start_s + later_s}) for t in reflectors.targets
            ]
            self._targets_start_s = time_s
        self._last_buffer, self._last_echo_s = self._cyclic, time_s

    def _correction(self, receiver: int) -> complex:
        """What the converter core, and RX2's polarity, multiply one receiver's samples by."""
        chip, input_number = self._inputs()[receiver]
        scale, skew = (
            self._number(self._CORES[receiver // 2], f"INPUT voltage{2 * input_number} {name}")
            for name in ("calibscale", "calibphase")
        )
        negated = (
            self._SHOWS_RX2_POLARITY and input_number == 1 and self.devices[chip].values[INVERSION] == "0"
        )
        return complex(scale, -skew) * (-1 if negated else 1)

    def _sent(self) -> Complexes | None:
        """(2, n): the cyclic buffer as it leaves the transmitters, if it does so at the receiver's frequency."""
        chip = self._CHIPS[0][0]
        if (
            not self._cyclic
            or len(self._cyclic) % 8
            or abs(self._number(chip, TX_LO) - self._number(chip, LO)) > 100
        ):
            return None
        gains_db = np.array([[self._number(chip, f"OUTPUT voltage{n} hardwaregain")] for n in range(2)])
        periods = np.frombuffer(self._cyclic, "<i2").astype(float).view(complex).reshape(-1, 2).T
        return np.asarray(periods / _DAC_COUNTS * 10 ** ((gains_db - UNIT_TX_DB) / 20))

    def _echoes(
        self,
        feed: Feed,
        sent: Complexes,
        weights: Complexes,
        gains: Floats,
        time_s: float,
        samples: int,
        tuning: tuple[float, float],
    ) -> Complexes:
        """The capture starts wherever in the period the transmitters then are."""
        period = sent.shape[1]
        rate_hz = tuning[1]
        first = int(time_s * rate_hz) % period
        illuminate = coded(sent, self.transmitters_m, *tuning, self._front_end.transmitter_phases_deg)
        middles_s = time_s + (np.arange(0, first + samples, period) - first + period / 2) / rate_hz
        periods = [self._front_end.echo(weights, t, illuminate, tuning[0], gains) for t in middles_s]
        return np.hstack(periods)[:, first : first + samples]

    def _hear(
        self,
        feed: Feed,
        weights: Complexes,
        gains: Floats,
        time_s: float,
        samples: int,
        lo_hz: float,
        rate_hz: float,
    ) -> Complexes:
        mixer = self.mixer if feed.mixer_hz is None else Mixer(feed.mixer_hz, is_above=True)
        tuned_hz = mixer.rf_hz(lo_hz)
        if abs(tuned_hz - self._front_end.frequency_hz) > _REACH_HZ:
            weights = 0 * weights
            tuned_hz = self._front_end.frequency_hz
        y = self._front_end.sample(weights, time_s, samples, rate_hz, tuned_hz, gains)
        return y.conj() if mixer.is_above else y

    def _turns(self) -> Complexes:
        """(m,): the phasor that each channel's oscillator adds."""
        return np.ones(2, complex)

    def _lags(self) -> tuple[int, ...]:
        """How many samples each chip is behind."""
        return (0,)


class EmulatedFMComms5(EmulatedAD9361):
    """Chip B is a sample behind until the multichip sync has been stepped through, after the last retune.

    phases: draws a new phase between the chips at each LO, rate or sync event. Without it there is none.
    """

    _CHIPS = (("ad9361-phy", "cf-ad9361-dds-core-lpc"), ("ad9361-phy-B", "cf-ad9361-dds-core-B"))
    _STREAM = "cf-ad9361-A"
    _CORES = ("cf-ad9361-A", "cf-ad9361-B")
    _INVERTS_RX2 = True
    _SYNC = tuple((chip, str(step)) for step in range(6) for chip in ("ad9361-phy-B", "ad9361-phy"))

    def __init__(
        self,
        front_end: FrontEnd,
        faults: Faults,
        wiring: Wiring,
        phases: np.random.Generator | None = None,
        feed: Callable[[], Feed] | None = None,
    ) -> None:
        self._phases = phases
        super().__init__(front_end, faults, replace(wiring, second_receiver=True), feed)

    @property
    def synchronised(self) -> bool:
        return tuple(self._steps[-len(self._SYNC) :]) == self._SYNC

    def _power_up(self) -> list[Device]:
        self._steps: list[tuple[str, str]] = []
        self._draw_phase()
        return [*super()._power_up(), converter_core("cf-ad9361-B", 2, 0)]

    def _write(self, device: Device, address: str, value: str) -> None:
        super()._write(device, address, value)
        if address in (LO, RATE, "multichip_sync"):
            self._draw_phase()
            alert = all(self.devices[chip].values["ensm_mode"] == "alert" for chip, _ in self._CHIPS)
            self._steps = (
                [*self._steps, (device.name, value)] if address == "multichip_sync" and alert else []
            )

    def _draw_phase(self) -> None:
        self.chip_phase_deg = 0.0 if self._phases is None else float(self._phases.uniform(-180, 180))

    def _turns(self) -> Complexes:
        return np.repeat(np.exp(1j * np.radians([0, self.chip_phase_deg])), 2)

    def _lags(self) -> tuple[int, ...]:
        return (0, 0 if self.synchronised else 1)
