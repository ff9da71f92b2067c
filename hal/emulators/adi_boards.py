"""Each ADI board, put together from its emulated parts."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

import numpy as np

from ...dsp import InputError
from ..adi.keys import RadioSection
from ..adi.sections import AD9081Section, ADAR1000Section
from ..bench_file import HardwareFile, load_bench_file
from ..config.radar_sections import CodeSection
from .adi_ad9081 import EmulatedAD9081
from .adi_adar1000 import EmulatedADAR1000
from .adi_phaser import EmulatedBeamformer
from .adi_pluto import EmulatedPluto
from .adi_radios import EmulatedAD9361, EmulatedFMComms5
from .rig import Rig


def ad9361(rig: Rig) -> EmulatedAD9361:
    radio = rig.stack.enter_context(closing(EmulatedAD9361(rig.front_end, rig.faults, rig.wiring, rig.feed)))
    if isinstance(rig.section, RadioSection):
        radio.cabled = rig.section.receivers()
        radio.mixer = rig.section.mixer(rig.file.frequency_hz)
    if isinstance(rig.file.radar, CodeSection):
        radio.transmitters_m = np.array(rig.file.radar.transmitters_m)[[0, -1]]
    return radio


def fmcomms5(rig: Rig) -> EmulatedFMComms5:
    simulation = rig.file.simulation
    phases = np.random.default_rng(simulation.seed) if simulation.uncalibrated else None
    radio = EmulatedFMComms5(rig.front_end, rig.faults, rig.wiring, phases, rig.feed)
    if isinstance(rig.section, RadioSection):
        radio.mixer = rig.section.mixer(rig.file.frequency_hz)
    return rig.stack.enter_context(closing(radio))


def ad9081(rig: Rig) -> EmulatedAD9081:
    section = rig.section or _x_band_kit().receiver
    assert isinstance(section, AD9081Section)
    radio = EmulatedAD9081(
        rig.front_end,
        rig.faults,
        rig.wiring,
        rig.feed,
        section.channels,
        rig.file.sample_rate_hz,
        section.mixer_lo_hz or 0.0,
    )
    return rig.stack.enter_context(closing(radio))


def adar1000(rig: Rig) -> EmulatedADAR1000:
    section = rig.section or _x_band_kit().combiner
    assert isinstance(section, ADAR1000Section)
    if not np.array_equal(section.mask(), rig.network.mask):
        raise InputError("only the X-band kit's own wiring has chips to emulate: list yours in a bench file")
    board = rig.stack.enter_context(closing(EmulatedADAR1000(rig.front_end, rig.faults, rig.wiring, section)))
    keeps_links = itertools.cycle((False, True))  # the chips may restart alone, which no reply shows
    board.on_restart = lambda: board.restart(next(keeps_links))
    return board


def _x_band_kit() -> HardwareFile:
    """The real devices that the preset `x-band` stands for."""
    file = load_bench_file(str(AD9081Section.example))
    assert isinstance(file, HardwareFile)
    return file


def phaser(rig: Rig) -> EmulatedPluto:
    elements = rig.file.array.model().elements
    if elements != 8:
        raise InputError(f"a Phaser has 8 elements, not {elements}: correct the array")
    beamformer = rig.stack.enter_context(closing(EmulatedBeamformer(rig.front_end, rig.faults, rig.wiring)))
    pluto = rig.stack.enter_context(closing(EmulatedPluto(rig.front_end, rig.faults, rig.wiring, beamformer)))
    beamformer.on_burst = pluto.trigger
    # Either half may restart while the other is being spoken to, which no reply then shows.
    silently = partial(beamformer.restart, keep_links=True)
    restarts: Iterator[Callable[[], None]] = itertools.cycle((beamformer.restart, silently, pluto.restart))
    pluto.on_restart = beamformer.on_restart = lambda: next(restarts)()
    return pluto
