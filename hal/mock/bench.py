"""The mock bench: simulated devices on a virtual clock."""

from dataclasses import replace

import numpy as np

from ...dsp import InputError, Manifold, unit_vector
from ..bench_file import BenchFile
from ..clocks import VirtualClock
from ..live import LiveBench
from .devices import MockCombiner, MockGenerator, MockReceiver, MockTransceiver, MockTurntable
from .front_end import FrontEnd


class MockBench(LiveBench):
    """Unless its file states a model error, it states the one of its calibrated board."""

    def __init__(self, file: BenchFile, name: str, *, radar: bool = False) -> None:
        array, simulation, clock = file.array.model(), file.simulation, VirtualClock()
        field = None if radar else Manifold(array, file.frequency_hz).field
        for source in simulation.sources:
            if (
                field is not None
                and field.shape in ("line", "panel")
                and unit_vector(source.azimuth_deg, source.elevation_deg) @ field.front < -1e-9
            ):
                raise InputError(
                    f"the source at {source.azimuth_deg:g}° is behind the array, and a {field.shape} cannot tell "
                    "front from back: keep sources within 90° of broadside"
                )
        channels = file.receiver.channels
        network = None if file.combiner is None else file.combiner.network(array.elements, channels)
        mask = np.eye(channels, array.elements, dtype=bool) if network is None else network.mask
        self.front_end = FrontEnd(array, mask, file.frequency_hz, simulation)
        combiner = None
        if file.combiner is not None and network is not None:
            combiner = MockCombiner(network, self.front_end, clock, file.combiner.settle_s)
        kind = MockTransceiver if radar else MockReceiver
        receiver = kind(file.receiver, file.sample_rate_hz, self.front_end, combiner, clock)
        if isinstance(receiver, MockTransceiver) and file.radar is not None:
            receiver.waveform = file.radar.model(file.samples / file.sample_rate_hz)
        setup = file.setup(
            name, receiver, combiner, simulation.errors.model(), simulation.total_receiver_noise
        )
        if simulation.uncalibrated:  # each seed is another board, which needs a calibration of its own
            setup = replace(setup, conditions={**setup.conditions, "board_serial": f"mock-{simulation.seed}"})
        generator = None if file.generator is None else MockGenerator(self.front_end)
        turntable = None if file.turntable is None else MockTurntable(self.front_end)
        super().__init__(
            setup, receiver, combiner, clock, file.frame_period_s, generator=generator, turntable=turntable
        )

    def truth(self, time_s: float) -> list[tuple[float, float]]:
        """Azimuth and elevation, in degrees, of each source that is on. For scoring only."""
        return [(s.azimuth_at(time_s), s.elevation_deg) for s in self.front_end.sources if s.is_on(time_s)]
