from contextlib import ExitStack, closing

import pytest

from sparsebeam.hal import open_bench
from sparsebeam.hal.emulators.faults import Faults
from sparsebeam.hal.emulators.instruments import EmulatedCombiner
from sparsebeam.hal.visa.sections import VisaCombinerSection


@pytest.fixture
def front_end():
    return open_bench("mock:visa-combiner").front_end


@pytest.fixture
def keep():
    """Closes what it is given when the test ends."""
    with ExitStack() as stack:
        yield lambda device: stack.enter_context(closing(device))


@pytest.fixture
def hurry():
    """Shortens open links' timeout. Opening has no second try, so on a busy machine it needs the long one."""

    def shorten(*links):
        for link in links:
            link._section = link._section.model_copy(update={"timeout_s": 0.05})
            link._resource.timeout = 50

    return shorten


@pytest.fixture
def rig(front_end, keep):
    """Makes emulated instruments for eight elements, and a combiner on them."""

    def make(faults=None, keys=None, frequency_hz=2.4e9, time_scale=0.0, **parts):
        front_end.frequency_hz = frequency_hz
        emulated = keep(EmulatedCombiner(front_end, 8, 2, faults or Faults(), time_scale=time_scale, **parts))
        table = dict(emulated.table)
        for key, value in (keys or {}).items():
            table[key] = table[key] | value if isinstance(value, dict) else value
        return emulated, keep(VisaCombinerSection(**table).open(frequency_hz, 8, 2))

    return make
