"""What every radar method is told, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._numba import Complexes, Floats
from ..geometry.angles import unit_vector
from ..geometry.array import DEFAULT_MODEL_ERROR, SPEED_OF_LIGHT_M_S, ArrayModel, ModelError
from ..signals.observation import Dwell
from ..signals.waveforms import Code, Waveform


@dataclass(frozen=True, eq=False)
class Sensor:
    """A radar. `array` is the receiving one, and `samples` those of a dwell."""

    waveform: Waveform
    array: ArrayModel
    frequency_hz: float
    sample_rate_hz: float
    samples: int
    model_error: ModelError = DEFAULT_MODEL_ERROR
    receiver_noise: float = 0.0

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    def virtual_array(self) -> tuple[Floats, Complexes]:
        """The distinct sums (V, 3) of a transmitter's place and an element's, and the matrix (P M, V) that
        takes a plane wave there to each pair of the two, transmitter by transmitter.
        """
        virtual, mixing = self.virtual_model()
        return virtual.positions_m, mixing

    def virtual_model(self) -> tuple[ArrayModel, Complexes]:
        """`virtual_array`, with the pattern of the receiving element at each sum. Unlike patterns stay apart."""
        code = self.waveform if isinstance(self.waveform, Code) else Code(((0, 0, 0),), 1, 0.0)
        transmitters_m = np.array(code.transmitters_m)
        phases = np.exp(1j * np.radians(code.transmitter_phases_deg or np.zeros(len(transmitters_m))))
        sums_m = (transmitters_m[:, None] + self.array.sites_m).reshape(-1, 3)
        cells = np.round(sums_m / self.wavelength_m * 1e3).astype(int)
        patterns = self.array.patterns
        if patterns is not None:
            cells = np.column_stack([cells, np.tile(patterns.columns, len(transmitters_m))])
        _, first, place = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        mixing = np.kron(np.diag(phases), self.array.coupling) @ np.eye(len(first))[place]
        virtual = ArrayModel(
            sums_m[first], patterns=patterns and patterns.of_elements(first % self.array.elements)
        )
        return virtual, np.asarray(mixing, complex)


@dataclass(frozen=True)
class Echo:
    """A radar detection: one target in one look. What the look could not measure is None.

    coupling_s: a lone ramp takes Doppler for range, so `range_m` is then really R + coupling_s · rate.
    rate_period_m_s: Doppler gives the rate only up to whole multiples of this.
    snr_db: after the look's samples have been summed.
    points: how many peaks of one extended target it stands for. Its figures are those of the strongest.
    double_bounce: it is a stronger echo that went to its target and back more than once.
    """

    range_m: float
    range_std_m: float
    snr_db: float
    range_rate_m_s: float | None = None
    rate_std_m_s: float | None = None
    rate_period_m_s: float | None = None
    azimuth_deg: float | None = None
    std_deg: float | None = None
    coupling_s: float = 0.0
    elevation_deg: float | None = None
    elevation_std_deg: float | None = None
    points: int = 1
    double_bounce: bool = False


@dataclass(frozen=True, eq=False)
class RangeDopplerMap:
    """power: (rates, ranges), over the noise."""

    power: Floats
    ranges_m: Floats
    rates_m_s: Floats


@dataclass(frozen=True, eq=False)
class Look:
    """The echoes of one coherent processing interval (CPI), strongest first.

    A frame gives one look, or one for each slope of its ramps.
    beamwidth_deg: of the aperture. sector_deg: how far its field of view reaches to each side of boresight.
    """

    time_s: float
    resolution_m: float
    echoes: tuple[Echo, ...] = ()
    map: RangeDopplerMap | None = None
    beamwidth_deg: float = 15.0
    sector_deg: float = 180.0


@dataclass(frozen=True)
class RadarTrack:
    """The rate is positive when receding. `coasting` means that the last look did not show it.

    cross_rate_m_s: across the line of sight and level, positive to the right.
    echo: it moves as a multipath copy of another track would.
    """

    id: int
    range_m: float
    range_rate_m_s: float
    range_std_m: float
    rate_std_m_s: float
    snr_db: float
    azimuth_deg: float | None = None
    std_deg: float | None = None
    coasting: bool = False
    elevation_deg: float | None = None
    elevation_std_deg: float | None = None
    cross_rate_m_s: float | None = None
    echo: bool = False

    @property
    def position_m(self) -> tuple[float, float] | None:
        """x ahead and y to the left, if there is an azimuth."""
        if self.azimuth_deg is None:
            return None
        x_m, y_m, _ = self.range_m * unit_vector(self.azimuth_deg, self.elevation_deg or 0.0)
        return float(x_m), float(y_m)

    @property
    def height_m(self) -> float | None:
        """z, above the radar, if there is an elevation. With `position_m` it places the target in space."""
        if self.elevation_deg is None:
            return None
        return float(self.range_m * np.sin(np.radians(self.elevation_deg)))


class EchoFinder(Protocol):
    """A radar's detector: the stage that finds echoes in a frame."""

    def find(self, dwells: Sequence[Dwell], expected: Sequence[RadarTrack]) -> list[Look]:
        """The looks of one frame, in order of time. There are none while it is still learning the clutter.

        expected: the tracks, predicted to the frame's middle. It must also find what they do not expect.
        """
