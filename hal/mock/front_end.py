"""The simulated RF front end, from the scene to the converters. It keeps errors that the estimator is not told."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...dsp import (
    SPEED_OF_LIGHT_M_S,
    ArrayModel,
    Booleans,
    Complexes,
    Floats,
    InputError,
    Integers,
    unit_vector,
)
from ...dsp.geometry.polarisation import jones_vector
from ..config.antennas import patterns_in
from ..tables.state_files import StateFiles
from .modulation import complex_normal
from .propagation import Ray, spherical_wave
from .reception import ReceiverRead, Reception
from .reflectors import Illumination, Reflectors
from .scene import Source
from .simulation import BoardErrors, Drift, GivenGain, Simulation

__all__ = ["FULL_SCALE", "MAX_PHASE_STATES", "BoardErrors", "FrontEnd", "GivenGain", "Simulation"]

FULL_SCALE = 2047  # 12 bits
MAX_PHASE_STATES = 4096
_ERROR_TABLE = 16 * MAX_PHASE_STATES  # long enough that paths seldom share their errors
_PATTERN_ORDERS = np.arange(-4, 5)  # cycles of a pattern's ripple in a full turn
_STATES_PER_DB = 19.7  # finer than real attenuators, and out of step with them
_STREAMS_PER_SEED = 2**32

_Entry = TypeVar("_Entry")


class FrontEnd:
    """y = round(G (Φ (C A s + n) + e) + DC), for the weights Φ that the hardware really applies.

    array: the nominal array, of M elements.
    mask: (m, M), true where an element has a path to a channel.
    frequency_hz: the bench's frequency, from which sources are offset.

    `sources`, `walls`, `generator` and `turntable_deg` may be replaced while it runs.
    One seed gives one board, whatever the scene.
    """

    def __init__(
        self, array: ArrayModel, mask: Booleans, frequency_hz: float, simulation: Simulation
    ) -> None:
        self.sources = simulation.sources
        self.walls = simulation.walls
        self.temperature_c = None if simulation.drift is None else simulation.drift.temperature_c
        self.generator: tuple[float, float] | None = None  # its frequency in Hz and power in dBm, while on
        self.turntable_deg = 0.0
        self.frequency_hz = frequency_hz
        self._simulation = simulation
        self._mask = mask
        self._errors = errors = simulation.full_errors if simulation.uncalibrated else simulation.errors
        # Each purpose draws from its own generator, so that one kind of error leaves the others as they are.
        generators = np.random.default_rng(simulation.seed).spawn(7)
        board, self._rng, finer, self._restarts, scene, fades, drifts = generators
        if simulation.noise_seed:
            self._rng, fades = np.random.default_rng([simulation.seed, simulation.noise_seed]).spawn(2)
        self._drift_rates = (simulation.drift or Drift()).rates(array.elements, drifts)
        self.reflectors = Reflectors(simulation.targets, simulation.clutter, scene)
        self.transmitter_phases_deg = simulation.transmitter_phases_deg
        channels, elements = mask.shape

        gains = _gain(errors.element_gain_db, errors.element_phase_deg, board.standard_normal((2, elements)))
        coupling = _neighbour_coupling(array.positions_m, errors.coupling_db, board)
        if max(simulation.dead_elements, default=0) >= elements:
            raise InputError(f"simulation.dead_elements: count the elements from 0 to {elements - 1}")
        alive = ~np.isin(np.arange(elements), simulation.dead_elements)
        if simulation.patterns is not None:
            patterns = patterns_in(
                simulation.patterns, simulation.pattern_axes, None, array.positions_m, frequency_hz
            )
            array = ArrayModel(array.positions_m, patterns=patterns)
        self.true_array = ArrayModel(
            array.positions_m,
            gains=np.where(alive, _given(simulation.element_gains, gains, "element"), 0),
            coupling=coupling @ array.coupling,
            sites_m=array.positions_m + errors.position_m * finer.standard_normal((elements, 3)),
            patterns=array.patterns,
        )
        drawn = _gain(errors.channel_gain_db, errors.channel_phase_deg, board.uniform(-1, 1, (2, channels)))
        self.channel_gains = _given(simulation.channel_gains, drawn, "channel")
        for _ in range(simulation.restarts):
            self.restart()
        self._dc = simulation.dc_counts * np.exp(2j * np.pi * board.random((channels, 1)))
        self._leakage = 10 ** (simulation.leakage_db / 20) * np.exp(2j * np.pi * board.random(mask.shape))
        # Paths enter one long table of errors at different places, which spares a table for each.
        draws = board.standard_normal((2, _ERROR_TABLE))
        self._state_errors = _gain(errors.gain_db, errors.phase_deg, draws)
        self._table_start = board.integers(_ERROR_TABLE - MAX_PHASE_STATES, size=mask.shape)
        self._delays_s = np.asarray(errors.delay_s * finer.standard_normal(elements))
        self._ripples = complex_normal(finer, elements, len(_PATTERN_ORDERS)) * np.sqrt(
            2 / len(_PATTERN_ORDERS)
        )
        self._gain_laws = 1 + errors.gain_law * finer.uniform(-1, 1, mask.shape)
        self._gain_turns_deg = errors.gain_to_phase_deg * finer.uniform(0.5, 1.5, mask.shape)
        self._gain_state_draws = finer.standard_normal(_ERROR_TABLE)
        states = simulation.state_files
        self._state_files = None if states is None else StateFiles.load(states, mask, frequency_hz)

        lags = _one_each(simulation.channel_lags, channels, "channel_lags")
        self._reception = Reception(self._arrivals, array.positions_m, self._delays_s, lags, self._rng, fades)
        noise_db = _one_each(simulation.channel_noise_db, channels, "channel_noise_db")
        self._noise_levels = None if noise_db is None else 10 ** (np.array(noise_db)[:, None] / 20)

    def restart(self) -> None:
        """Give each receiver a new phase, as a power cycle or a retune can."""
        turns = self._restarts.random(len(self.channel_gains))
        self.channel_gains = self.channel_gains * np.exp(2j * np.pi * turns)

    def move_sources(self, azimuth_deg: float, range_m: float | None = None) -> None:
        """Carry every source and the generator's antenna to one place. Without `range_m` each keeps its own."""
        place = {"azimuth_deg": azimuth_deg} | ({} if range_m is None else {"range_m": range_m})
        self.sources = tuple(source.model_copy(update=place) for source in self.sources)
        generator = self._simulation.generator.model_copy(update=place)
        self._simulation = self._simulation.model_copy(update={"generator": generator})

    def true_response(
        self,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        frequency_hz: float,
        range_m: ArrayLike | None = None,
        polarisation: str | float | None = None,
    ) -> Complexes:
        """The true array manifold, (M, K), for K directions.

        range_m: one distance from the array's centre, or (K,). Without it the waves are plane.
        polarisation: as a `Source` has it.
        """
        directions = unit_vector(azimuth_deg, elevation_deg)
        array = self.true_array
        if range_m is None:
            waves = array.waves(directions, frequency_hz)
        else:
            sources_m = np.reshape(range_m, (-1, 1)) * directions
            waves = spherical_wave(array.centred_sites_m, sources_m, frequency_hz)
        if array.patterns is not None:
            jones = None if polarisation is None else jones_vector(polarisation)
            # An emulated radio samples before it is tuned. Beyond a table's band, its edge stands in.
            band_hz = array.patterns.frequencies_hz
            within_hz = (
                float(np.clip(frequency_hz, band_hz[0], band_hz[-1])) if len(band_hz) else frequency_hz
            )
            waves *= array.patterns.at(directions, within_hz, jones).reshape(waves.shape)
        response = array.coupling @ waves
        if self._errors.delay_s:
            response *= self._cables(frequency_hz)
        if self._errors.pattern_db:
            ripple = self._ripples @ np.exp(1j * np.outer(_PATTERN_ORDERS, np.radians(azimuth_deg)))
            response *= 10 ** (self._errors.pattern_db * ripple / 20)
        return response

    def drift(self, time_s: float) -> Complexes | float:
        """(M,): the factor by which each element has drifted from `true_response`, so far into the run."""
        drift = self._simulation.drift
        if drift is None:
            return 1.0
        per_hour, per_c = self._drift_rates
        return _gain(1.0, 1.0, per_hour * (drift.hours + time_s / 3600) + per_c * (drift.temperature_c - 25))

    def true_weights(self, nominal: Complexes, phase_states: Integers) -> Complexes:
        """(m, M): what the paths do when they should do `nominal`. A state errs the same way every time."""
        erring = nominal * self._state_errors[self._table_start + phase_states]
        if self._errors.gain_state_db or self._errors.gain_law or self._errors.gain_to_phase_deg:
            erring = erring * self._gain_errors(np.abs(nominal))
        if self._state_files is not None:
            erring = erring * self._state_files.errors(nominal)
        return np.where(self._mask, np.where(nominal == 0, self._leakage, erring), 0)

    def sample(
        self,
        weights: Complexes,
        time_s: float,
        samples: int,
        sample_rate_hz: float,
        tuned_hz: float | None = None,
        gain: float | Floats = 1.0,
        tone: tuple[float, float] | None = None,
        echoes: Illumination | None = None,
    ) -> Complexes:
        """One dwell from `time_s` on: (m, samples) in counts, rounded and clipped.

        weights: (m, M), the true Φ.
        tuned_hz: the frequency that lands on 0 Hz, by default the bench's.
        gain: the receiver's, as an amplitude: one for all channels, or (m,).
        tone: what the board itself sends from the generator's place, as in `generator`.
        echoes: what the reflectors send back meanwhile.
        """
        tuned_hz = self.frequency_hz if tuned_hz is None else tuned_hz
        read = ReceiverRead(time_s, samples, sample_rate_hz, tuned_hz, tuned_hz - self.frequency_hz)
        y = self._noise(weights, samples)
        drifted = weights * self.drift(time_s)
        first_stream = (
            self._simulation.noise_seed * _STREAMS_PER_SEED + self._simulation.seed
        ) * _STREAMS_PER_SEED
        for number, source in enumerate((*self.sources, *self._generator_source(tone or self.generator))):
            received = self._reception.hear(source, self.walls, first_stream + number, drifted, read)
            if received is not None:
                y += received
        if echoes is not None:
            y += self._reflected(weights, time_s, echoes, tuned_hz)
        return self._converted(y, gain)

    def echo(
        self,
        weights: Complexes,
        time_s: float,
        illuminate: Illumination,
        frequency_hz: float,
        gain: float | Floats = 1.0,
    ) -> Complexes:
        """(m, n) in counts: one ramp, pulse or period, as the reflectors send it back at `time_s`."""
        y = self._reflected(weights, time_s, illuminate, frequency_hz)
        return self._converted(y + self._noise(weights, y.shape[1]), gain)

    def _reflected(
        self, weights: Complexes, time_s: float, illuminate: Illumination, frequency_hz: float
    ) -> Complexes:
        scatterers = self.reflectors.at(time_s)
        # The turntable carries the transmitters as well as the elements.
        scatterers = scatterers._replace(azimuth_deg=scatterers.azimuth_deg - self.turntable_deg)
        carrier = np.exp(-4j * np.pi * scatterers.range_m * frequency_hz / SPEED_OF_LIGHT_M_S)
        response = self.true_response(scatterers.azimuth_deg, scatterers.elevation_deg, frequency_hz)
        weights = weights * self.drift(time_s)
        return np.asarray((weights @ response * scatterers.amplitude * carrier) @ illuminate(scatterers))

    def _converted(self, y: Complexes, gain: float | Floats) -> Complexes:
        """Through the receivers' gains and a 12-bit converter. It works in place on `y`, for speed."""
        y *= (self._simulation.noise_counts * gain * self.channel_gains)[:, None]
        y += self._dc
        parts = y.view(float)
        np.rint(parts, out=parts)
        parts.clip(-FULL_SCALE - 1, FULL_SCALE, out=parts)
        return np.asarray(parts.astype(np.float32).view(np.complex64))

    def _noise(self, weights: Complexes, samples: int) -> Complexes:
        """Φ n + e, (m, samples). It is drawn at the channels, with the same covariance and far fewer entries."""
        white = complex_normal(self._rng, len(weights), samples)
        floor = self._simulation.receiver_noise + 1e-12  # above zero, so that Cholesky's factor exists
        if (weights != 0).sum(axis=0).max() <= 1:  # no element is shared, so nothing is correlated
            noise = white
            noise *= np.sqrt((np.abs(weights) ** 2).sum(axis=1, keepdims=True) + floor)
        else:
            noise = np.linalg.cholesky(weights @ weights.conj().T + floor * np.eye(len(weights))) @ white
        return np.asarray(noise if self._noise_levels is None else self._noise_levels * noise)

    def _gain_errors(self, gains: Floats) -> Complexes:
        """(m, M): none at full gain. Below it, each path has its own curve, which need not be monotonic."""
        down_db = -20 * np.log10(np.clip(gains, 1e-10, 1))
        state = np.rint(down_db * _STATES_PER_DB).astype(int)
        state_draws = np.where(state > 0, self._gain_state_draws[self._table_start + state], 0)
        rough_db = self._errors.gain_state_db * state_draws
        draws = np.array([rough_db - (self._gain_laws - 1) * down_db, self._gain_turns_deg * down_db / 20])
        return _gain(1.0, 1.0, draws)

    def _generator_source(self, sent: tuple[float, float] | None) -> tuple[Source, ...]:
        if sent is None:
            return ()
        frequency_hz, power_dbm = sent
        place = self._simulation.generator
        tone = {
            "waveform": "tone",
            "offset_hz": frequency_hz - self.frequency_hz,
            "snr_db": place.snr_db + power_dbm,
        }
        return (place.model_copy(update=tone),)

    def _arrivals(self, source: Source, rays: Sequence[Ray], frequency_hz: float) -> Complexes:
        """(M, K): what each element makes of each ray, at unit amplitude."""
        if source.wired:
            return self.true_array.coupling.diagonal()[:, None] * self._cables(frequency_hz)
        return self.true_response(
            [ray.azimuth_deg - self.turntable_deg for ray in rays],
            [ray.elevation_deg for ray in rays],
            frequency_hz,
            None if source.range_m is None else np.array([ray.range_m for ray in rays]),
            source.polarisation,
        )

    def _cables(self, frequency_hz: float) -> Complexes:
        """(M, 1): the phase that each element's cable adds."""
        return np.asarray(np.exp(-2j * np.pi * frequency_hz * self._delays_s)[:, None])


def _gain(gain_db: float, phase_deg: float, draws: Floats) -> Complexes:
    return np.asarray(10 ** (gain_db * draws[0] / 20) * np.exp(1j * np.radians(phase_deg * draws[1])))


def _given(given: tuple[GivenGain, ...] | None, drawn: Complexes, kind: str) -> Complexes:
    gains = _one_each(given, len(drawn), f"{kind}_gains")
    if gains is None:
        return drawn
    return _gain(1.0, 1.0, np.transpose([(gain.gain_db, gain.phase_deg) for gain in gains]))


def _one_each(entries: tuple[_Entry, ...] | None, count: int, key: str) -> tuple[_Entry, ...] | None:
    if entries is not None and len(entries) != count:
        raise InputError(f"simulation.{key} has {len(entries)} entries: give one for each of {count}")
    return entries


def _neighbour_coupling(
    positions_m: Floats, coupling_db: float | None, rng: np.random.Generator
) -> Complexes:
    """Symmetric, as reciprocity demands: it falls with the square of distance, and turns with it."""
    turn = rng.random()  # drawn even without coupling, so that the board's other errors stay the same
    identity = np.eye(len(positions_m), dtype=complex)
    if coupling_db is None:
        return identity
    distance = np.linalg.norm(positions_m[:, None] - positions_m, axis=-1)
    apart = distance > 0
    steps = np.where(apart, distance / distance[apart].min(), 1.0)
    mutual = 10 ** (coupling_db / 20) / steps**2 * np.exp(2j * np.pi * turn * steps)
    return np.asarray(identity + np.where(apart, mutual, 0))
