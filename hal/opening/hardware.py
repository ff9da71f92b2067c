"""Opening a bench of real devices."""

import gc
import weakref
from contextlib import closing

from ..._signals import raise_if_stopping
from ..bench_file import HardwareFile
from ..benches.live import LiveBench
from ..devices.clocks import WallClock
from ..devices.shutdown import Devices, close_at_exit
from ..protocols import Combiner, Receiver
from .locks import addresses_of, reserved

# The devices that are open, each with their addresses and their bench, which the program may have dropped.
_opened: weakref.WeakKeyDictionary[Devices, tuple[set[str], weakref.ref[LiveBench]]] = (
    weakref.WeakKeyDictionary()
)


def open_hardware(file: HardwareFile, name: str, *, radar: bool = False) -> LiveBench:
    """Refused if another program has one of its devices. If one fails to open, those before it are closed."""
    raise_if_stopping()
    addresses = addresses_of(file.drivers())
    _close_dropped(addresses)
    with reserved(addresses), closing(Devices()) as undo:
        close_at_exit(undo)
        # The generator comes first: opening mutes it, so that the receiver picks no gain or tone from it.
        generator = None if file.generator is None else undo.add(file.generator.open())
        turntable = None if file.turntable is None else undo.add(file.turntable.open())
        receiver = undo.add(_open_receiver(file, radar))
        combiner: Combiner | None = None
        if file.receiver.own_combiner is not None:
            combiner = receiver.combiner  # type: ignore[attr-defined]
        elif file.combiner is not None:
            elements = file.array.model().elements
            combiner = undo.add(file.combiner.open(file.frequency_hz, elements, receiver.channels))
        bench = LiveBench(
            file.setup(name, receiver, combiner),
            receiver,
            combiner,
            WallClock(),
            file.frame_period_s,
            generator=generator,
            turntable=turntable,
            lock=reserved(addresses),
        )
        close_at_exit(bench.devices)
        undo.hand_over()
    _opened[bench.devices] = addresses, weakref.ref(bench)
    return bench


def _close_dropped(addresses: set[str]) -> None:
    """A bench that was dropped unclosed, as when a notebook's cell runs again, would keep its radio busy."""
    for devices, (held, bench) in list(_opened.items()):
        if devices.are_open and held & addresses:
            gc.collect()
            if bench() is None:
                devices.close()


def _open_receiver(file: HardwareFile, radar: bool) -> Receiver:
    if radar and file.radar is not None:
        return file.receiver.open_radar(file.radar, file.frequency_hz, file.sample_rate_hz, file.samples)
    return file.receiver.open(file.frequency_hz, file.sample_rate_hz)
