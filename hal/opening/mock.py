"""The mock bench: simulated devices on a virtual clock."""

from dataclasses import replace

import numpy as np

from ...dsp import ArrayModel, InputError, Manifold, unit_vector
from ...dsp.geometry.polarisation import jones_vector
from ..bench_file import BenchFile
from ..benches.live import LiveBench
from ..devices.clocks import VirtualClock
from ..manual_turntable import ManualTurntable
from ..mock.devices import (
    MockCombiner,
    MockGenerator,
    MockReceiver,
    MockSwitch,
    MockTransceiver,
    MockTurntable,
)
from ..mock.front_end import FrontEnd
from ..protocols import Turntable


class MockBench(LiveBench):
    """A simulated bench, whose `front_end` holds the scene and the board's true errors.

    file: its description. Unless that states a model error, the bench states the one of its calibrated board.
    name: what messages call it.
    radar: whether it transmits the file's `[radar]` waveform.
    """

    def __init__(self, file: BenchFile, name: str, *, radar: bool = False) -> None:
        array = file.array.response(file.frequency_hz)
        simulation = file.simulation
        clock = VirtualClock()
        if not radar:
            _check_sources(file, array)
        channels = file.receiver.channels
        network = None if file.combiner is None else file.combiner.network(array.elements, channels)
        mask = np.eye(channels, array.elements, dtype=bool) if network is None else network.mask
        self.front_end = FrontEnd(_as_built(file, array), mask, file.frequency_hz, simulation)
        combiner = None
        if file.combiner is not None and network is not None:
            combiner_kind = MockSwitch if file.combiner.switched else MockCombiner
            combiner = combiner_kind(network, self.front_end, clock, file.combiner.settle_s)
        kind = MockTransceiver if radar else MockReceiver
        receiver = kind(file.receiver, file.sample_rate_hz, self.front_end, combiner, clock)
        if isinstance(receiver, MockTransceiver) and file.radar is not None:
            receiver.waveform = file.radar.model(file.samples / file.sample_rate_hz)
        setup = file.setup(
            name, receiver, combiner, simulation.errors.model(), simulation.total_receiver_noise
        )
        if isinstance(combiner, MockSwitch):
            setup = replace(setup, network=None)  # Φ is not the loop's to choose
        if simulation.uncalibrated:  # each seed is another board, which needs a calibration of its own
            setup = replace(setup, conditions={**setup.conditions, "board_serial": f"mock-{simulation.seed}"})
        generator = None if file.generator is None else MockGenerator(self.front_end)
        turntable: Turntable | None = None if file.turntable is None else MockTurntable(self.front_end)
        if file.turntable is not None and file.turntable.driver == "manual":
            turntable = ManualTurntable(turntable)
        super().__init__(
            setup, receiver, combiner, clock, file.frame_period_s, generator=generator, turntable=turntable
        )

    def steady_tones(self) -> None:
        """Make every tone of the scene `sample_exact`, so that its phase runs on from dwell to dwell."""
        self.front_end.sources = tuple(
            source.model_copy(update={"sample_exact": True}) if source.waveform == "tone" else source
            for source in self.front_end.sources
        )

    def truth(self, time_s: float) -> list[tuple[float, float]]:
        """Azimuth and elevation, in degrees, of each source that is on. For scoring only."""
        on_air = [source for source in self.front_end.sources if source.is_on(time_s) and not source.wired]
        return [(source.azimuth_at(time_s), source.elevation_deg) for source in on_air]


def _as_built(file: BenchFile, array: ArrayModel) -> ArrayModel:
    """`array` in both polarisations, if the loop is told of one and a source has another."""
    chosen = file.array.polarisation
    if chosen is None or all(source.polarisation is None for source in file.simulation.sources):
        return array
    both = file.array.model_copy(update={"polarisation": None}).response(file.frequency_hz).patterns
    if both is None or both.polarisations == 1:
        return array
    return replace(array, patterns=replace(both, polarisation=jones_vector(chosen)))


def _check_sources(file: BenchFile, array: ArrayModel) -> None:
    """Refuse a source that this bench could only misreport."""
    field = Manifold(array, file.frequency_hz).field
    for source in file.simulation.sources:
        direction = unit_vector(source.azimuth_deg, source.elevation_deg)
        if array.patterns is not None and not source.wired and not array.patterns.covers(direction):
            raise InputError(
                f"the source at {source.azimuth_deg:g}°, elevation {source.elevation_deg:g}°, lies outside the "
                f"angles of {array.patterns.name}, so it cannot be simulated: keep sources within them"
            )
        is_behind = direction @ field.front < -1e-9
        if is_behind and field.shape in ("line", "panel") and not source.wired:
            raise InputError(
                f"the source at {source.azimuth_deg:g}° is behind the array, and a {field.shape} cannot tell "
                "front from back: keep sources within 90° of broadside"
            )
        if source.waveform in ("fm", "qpsk") and (source.bandwidth_hz or 0) > file.sample_rate_hz:
            raise InputError(
                f"the source at {source.azimuth_deg:g}° is wider than the sampled band: keep its "
                f"bandwidth_hz within {file.sample_rate_hz:g}, or raise sample_rate_hz"
            )
