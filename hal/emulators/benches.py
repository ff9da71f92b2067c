"""Whole emulated benches: a preset's board and scene, behind its wire protocols."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...dsp import InputError, unknown_name
from ..bench_file import DEVICES, VERSION, BenchFile, load_bench_file
from ..mock import FrontEnd
from ..mock.bench import MockBench
from ..radar_sections import CodeSection
from .adi_phaser import EmulatedBeamformer
from .adi_pluto import EmulatedPluto
from .adi_radios import EmulatedAD9361, EmulatedFMComms5, Feed, Wiring
from .bench_out import make_way, publish
from .faults import Faults
from .instruments import EmulatedCombiner, EmulatedGenerator, EmulatedTurntable

BENCHES = ("phaser", "ad9361", "fmcomms5", "visa-combiner")
_SOUND = Wiring()


@dataclass(frozen=True)
class Emulation:
    """A running bench. `path` is its bench file, and `faults` serves all its devices."""

    path: Path
    front_end: FrontEnd
    faults: Faults
    radio: EmulatedAD9361
    beamformer: EmulatedBeamformer | None
    combiner: EmulatedCombiner | None
    generator: EmulatedGenerator | None
    turntable: EmulatedTurntable | None


@contextmanager
def emulate(
    bench: str,
    overrides: Mapping[str, Any] | None = None,
    *,
    path: str | Path | None = None,
    instruments: bool = False,
    wiring: Wiring = _SOUND,
    faults: Faults | None = None,
) -> Iterator[Emulation]:
    """Serve one of `BENCHES` within the block.

    overrides: keys of a bench file, as for `open_bench`. `simulation` shapes the scene and the board, and
        the rest go into the bench file, those of a device beside its address.
    path: where to write that file, if not in a temporary folder. instruments: add a generator and a turntable.
    """
    if bench not in BENCHES:
        raise InputError(unknown_name("bench", bench, BENCHES))
    overrides, faults = overrides or {}, faults or Faults()
    keys = {key: value for key, value in overrides.items() if key not in DEVICES}
    file = load_bench_file(f"mock:{bench}", keys)
    assert isinstance(file, BenchFile)
    # The same seed thus gives the same board as the mock, and the same model error is stated for it.
    with MockBench(file, bench) as twin:
        front_end, setup = twin.front_end, twin.setup
    if bench == "phaser" and setup.array.elements != 8:
        raise InputError(f"a Phaser has 8 elements, not {setup.array.elements}: correct the array")

    with ExitStack() as stack:
        path = Path(path or Path(stack.enter_context(TemporaryDirectory())) / f"{bench}.toml")
        make_way(path)
        beamformer = combiner = generator = turntable = None
        radio: EmulatedAD9361
        if bench == "phaser":
            beamformer = stack.enter_context(closing(EmulatedBeamformer(front_end, faults, wiring)))
            radio = pluto = EmulatedPluto(front_end, faults, wiring, beamformer.feed)
            beamformer.on_burst = pluto.trigger
            _restart_in_turn(radio, beamformer)
        elif bench == "visa-combiner":
            combiner = EmulatedCombiner(front_end, setup.array.elements, setup.channels, faults)
            stack.callback(combiner.close)
            radio = EmulatedAD9361(front_end, faults, wiring, partial(_feed_through, combiner))
        elif bench == "fmcomms5":
            phases = np.random.default_rng(file.simulation.seed) if file.simulation.uncalibrated else None
            radio = EmulatedFMComms5(front_end, faults, wiring, phases)
        else:
            radio = EmulatedAD9361(front_end, faults, wiring)
        stack.callback(radio.close)
        if isinstance(file.radar, CodeSection):
            radio.transmitters_m = np.array(file.radar.transmitters_m)[[0, -1]]
        if instruments:
            generator = stack.enter_context(closing(EmulatedGenerator(front_end, faults)))
            turntable = stack.enter_context(closing(EmulatedTurntable(front_end, faults)))

        receiver = {"driver": "ad9361" if combiner else bench, "uri": radio.uri}
        if beamformer is not None:
            receiver["beamformer_uri"] = beamformer.uri
        others = (None if device is None else device.table for device in (combiner, generator, turntable))
        devices = {
            name: {**table, **overrides.get(name, {})}
            for name, table in zip(DEVICES, (receiver, *others), strict=True)
            if table
        }
        stated = {"receiver_noise": setup.receiver_noise, "model_error": asdict(setup.model_error)}
        keys.pop("simulation", None)
        publish(path, {"version": VERSION, "preset": bench, **keys, **stated, **devices})
        yield Emulation(path, front_end, faults, radio, beamformer, combiner, generator, turntable)


def _feed_through(combiner: EmulatedCombiner) -> Feed:
    return Feed(combiner.weights(), combiner.nominal())


def _restart_in_turn(radio: EmulatedAD9361, beamformer: EmulatedBeamformer) -> None:
    """Either half of a Phaser may restart while the other is being spoken to, which no reply then shows."""
    silently = partial(beamformer.restart, keep_links=True)
    restarts: Iterator[Callable[[], None]] = itertools.cycle((beamformer.restart, silently, radio.restart))
    radio.on_restart = beamformer.on_restart = lambda: next(restarts)()
