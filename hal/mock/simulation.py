"""The `[simulation]` table of a bench file: the scene, and the errors of the simulated board."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...dsp import Floats, InputError
from ..config.sections import ModelErrorSection, NonNegative, Positive
from ..disk.files import Section
from .reflectors import ClutterField, PointTarget
from .scene import Decibels, Source, Wall

MAX_LAG = 2**17  # samples: 55 ms at 2.4 MS/s, more than receivers that are started together differ by


class BoardErrors(ModelErrorSection):
    """The RMS errors of a `ModelError`, and those that only an uncalibrated board has.

    channel_phase_deg, channel_gain_db: each receiver's own, drawn evenly within ± these.
    coupling_db: between nearest neighbours.
    position_m: RMS along each axis. delay_s: RMS of each element's cable, which turns its phase with frequency.
    pattern_db: RMS ripple over azimuth of each element's own pattern, in gain and as much in phase.
    gain_state_db: RMS error of a gain state. gain_law: spread of the power to which a path raises its gain.
    gain_to_phase_deg: about how far a path's phase turns when its gain goes down by 20 dB.
    """

    channel_phase_deg: NonNegative = 0.0
    channel_gain_db: NonNegative = 0.0
    coupling_db: Annotated[float, Field(le=0)] | None = None
    position_m: NonNegative = 0.0
    delay_s: NonNegative = 0.0
    pattern_db: NonNegative = 0.0
    gain_state_db: NonNegative = 0.0
    gain_law: Annotated[float, Field(ge=0, le=0.9)] = 0.0
    gain_to_phase_deg: float = 0.0


class GivenGain(Section):
    """A known error of one element or channel."""

    gain_db: Decibels = 0.0
    phase_deg: float = 0.0


class Drift(Section):
    """How the elements' gains move with time and temperature. Each element has steady rates of its own.

    phase_deg_per_h, gain_db_per_h, phase_deg_per_c, gain_db_per_c: the RMS of those rates.
    elements: those that drift, counted from 0. By default, all.
    hours: how long the board has drifted when the run begins.
    temperature_c: the board's, which has no effect at 25 °C.
    """

    phase_deg_per_h: NonNegative = 0.0
    gain_db_per_h: NonNegative = 0.0
    phase_deg_per_c: NonNegative = 0.0
    gain_db_per_c: NonNegative = 0.0
    elements: Annotated[tuple[Annotated[int, Field(ge=0)], ...], Field(min_length=1)] | None = None
    hours: NonNegative = 0.0
    temperature_c: Annotated[float, Field(gt=-273.15)] = 25.0

    def rates(self, elements: int, rng: np.random.Generator) -> Floats:
        """(2, 2, M): per hour and per °C, in dB and in degrees."""
        drifting = np.isin(np.arange(elements), range(elements) if self.elements is None else self.elements)
        if max(self.elements or (0,)) >= elements:
            raise InputError(f"simulation.drift.elements: count elements from 0 to {elements - 1}")
        draws = rng.standard_normal((2, 2, elements)) * drifting
        draws /= np.sqrt((draws**2).sum(axis=2, keepdims=True) / drifting.sum())
        rms = [[self.gain_db_per_h, self.phase_deg_per_h], [self.gain_db_per_c, self.phase_deg_per_c]]
        return np.asarray(draws * np.array(rms)[..., None])


class Simulation(Section):
    """The `[simulation]` table of a bench file.

    seed: fixes the board's errors and every sample.
    noise_seed: draws other noise, signals and fades for the same board.
    sources: what a passive bench hears. targets, clutter: what a radar hears.
    errors: those of a calibrated board. `uncalibrated` puts `full_errors` in their place.
    noise_counts: RMS of one element's noise at full gain, in converter counts.
    receiver_noise: the receiver's noise power over that of one element.
    dc_counts: size of each channel's DC offset.
    leakage_db: what a path lets through at zero gain.
    generator: where the signal generator's antenna stands, and its SNR at 0 dBm.
    element_gains, channel_gains: one for each, in place of those that would be drawn.
    dead_elements: counted from 0. They hear nothing, but still add their noise.
    walls: reflectors around the array. They stay where they are when the turntable turns.
    channel_lags: how many samples each channel is behind, whole or not. A radar's echoes have no lags.
    transmitter_phases_deg: what the path of each of a radar's transmitters really adds.
    channel_noise_db: how much noisier each channel is than `snr_db` assumes.
    state_files, patterns: tables of measured states and element patterns, which the board then has too.
      The loop is not told of them. pattern_axes: as `read_patterns` takes them.
    restarts: how often the receivers have been restarted. Each time, their phases jump anywhere.
    """

    seed: Annotated[int, Field(ge=0)] = 0
    noise_seed: Annotated[int, Field(ge=0)] = 0
    sources: tuple[Source, ...] = ()
    targets: tuple[PointTarget, ...] = ()
    clutter: tuple[ClutterField, ...] = ()
    transmitter_phases_deg: tuple[float, ...] = ()
    errors: BoardErrors = BoardErrors()
    full_errors: BoardErrors = BoardErrors(  # as large as in seven calibrations of real Phasers
        phase_deg=2.0,
        gain_db=0.2,
        element_phase_deg=25.0,
        element_gain_db=1.5,
        channel_phase_deg=120.0,
        channel_gain_db=2.0,
    )
    uncalibrated: bool = False
    drift: Drift | None = None
    noise_counts: Positive = 3.0
    receiver_noise: NonNegative = 0.1
    dc_counts: NonNegative = 5.0
    leakage_db: Decibels = -35.0
    generator: Source = Source(azimuth_deg=0.0, snr_db=45.0)
    element_gains: tuple[GivenGain, ...] | None = None
    channel_gains: tuple[GivenGain, ...] | None = None
    dead_elements: tuple[Annotated[int, Field(ge=0)], ...] = ()
    restarts: Annotated[int, Field(ge=0, le=10_000)] = 0
    walls: tuple[Wall, ...] = ()
    channel_lags: tuple[Annotated[float, Field(ge=-MAX_LAG, le=MAX_LAG)], ...] | None = None
    channel_noise_db: tuple[Decibels, ...] | None = None
    state_files: str | None = None
    patterns: str | None = None
    pattern_axes: str | None = None

    @property
    def total_receiver_noise(self) -> float:
        """With the converter's rounding, which adds 1/12 to the variance of I and of Q."""
        return self.receiver_noise + 1 / 6 / self.noise_counts**2
