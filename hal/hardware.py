"""Opening a bench of real devices."""

from contextlib import ExitStack, closing

from ..dsp import InputError
from .adi import AD9361, FMComms5, Phaser
from .adi.radars import AD9361Radar, PhaserRadar
from .bench_file import HardwareFile
from .clocks import WallClock
from .live import LiveBench
from .protocols import Combiner, Generator, Turntable
from .radar_sections import CodeSection, RampSection


def open_hardware(file: HardwareFile, name: str, *, radar: bool = False) -> LiveBench:
    """If a device fails to open, those before it are muted and closed."""
    generator: Generator | None = None
    turntable: Turntable | None = None
    combiner: Combiner | None = None
    with ExitStack() as undo:
        # The generator comes first: opening mutes it, so that the receiver picks no gain or tone from it.
        if file.generator is not None:
            generator = undo.enter_context(closing(file.generator.open()))
        if file.turntable is not None:
            turntable = undo.enter_context(closing(file.turntable.open()))
        receiver = undo.enter_context(closing(_open_radar(file) if radar else _open_receiver(file)))
        if isinstance(receiver, Phaser):
            combiner = receiver.combiner
        elif file.combiner is not None:
            elements = file.array.model().elements
            combiner = undo.enter_context(
                closing(file.combiner.open(file.frequency_hz, elements, receiver.channels))
            )
        setup = file.setup(name, receiver, combiner)
        bench = LiveBench(
            setup,
            receiver,
            combiner,
            WallClock(),
            file.frame_period_s,
            generator=generator,
            turntable=turntable,
        )
        undo.pop_all()
    return bench


def _open_receiver(file: HardwareFile) -> AD9361:
    section, tuning = file.receiver, (file.frequency_hz, file.sample_rate_hz)
    if section.driver == "phaser":
        return Phaser(section, *tuning)
    return (FMComms5 if section.driver == "fmcomms5" else AD9361)(section, *tuning)


def _open_radar(file: HardwareFile) -> AD9361:
    section, radar, frame = file.receiver, file.radar, (file.frequency_hz, file.sample_rate_hz, file.samples)
    if section.driver == "phaser" and isinstance(radar, RampSection):
        return PhaserRadar(section, radar, *frame)
    if section.driver == "ad9361" and isinstance(radar, CodeSection):
        return AD9361Radar(section, radar, *frame)
    raise InputError(
        f"a {section.driver} cannot send that waveform: set the radar's to 'ramp' on a phaser, or 'code' on an ad9361"
    )
