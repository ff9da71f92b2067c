"""Running a command's numerics on a mock first, so that no transmitter is on while kernels compile."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ...calibration import calibrate
from ...controllers import Loop, Radar
from ...dsp import SblEstimator, SparsebeamError, warm_up
from ...hal import Bench, MockBench, open_bench
from ...hal.bench_file import BenchFile, HardwareFile, load_bench_file
from ...hal.disk.files import is_bench_file
from ...hal.opening import reserving
from ..display.console import announce_compiling
from .mock_reference import TONE_SNR_DB

_MOST_FRAMES = 12
_TRACKED_FRAMES = 2  # the second is aimed at the first one's tracks
_PRESETS = {
    "ramp": "mock:phaser",
    "code": "mock:ad9361",
    "pulse": "mock:ad9361",
}  # whose targets suit each waveform


@contextmanager
def ready_for_tone(source: str, power_dbm: float | None) -> Iterator[None]:
    """Reserve the bench. If a real one is to send a tone, first load the kernels that measure it."""
    with reserving(source):
        if power_dbm is not None and _hardware(source) is not None:
            tone = {"azimuth_deg": 0.0, "waveform": "tone", "snr_db": TONE_SNR_DB, "offset_hz": 2e5}
            with announce_compiling(), open_bench("mock:phaser", {"simulation": {"sources": [tone]}}) as mock:
                calibrate(mock, force=True)
        yield


@contextmanager
def ready_for_radar(source: str, transmit: bool, loop_on: Callable[[Bench], Loop] = Radar) -> Iterator[None]:
    """Reserve the bench. If a real one is to transmit, first run the loop on a mock of it, until that has a track.

    Options that the loop refuses are thus refused before anything is sent.
    """
    with reserving(source):
        mock = _mock_radar(source) if transmit else None
        if mock is not None:
            with announce_compiling(), mock:
                tracked = 0
                for result in loop_on(mock).run(_MOST_FRAMES):
                    tracked += bool(result.tracks)
                    if tracked == _TRACKED_FRAMES:
                        break
                warm_up(SblEstimator(), None)  # a bearing's fit may need kernels that these targets did not
        yield


def _hardware(source: str) -> HardwareFile | None:
    file = load_bench_file(source) if is_bench_file(source) else None
    return file if isinstance(file, HardwareFile) else None


def _mock_radar(source: str) -> MockBench | None:
    file = _hardware(source)
    if file is None or file.radar is None or file.radar.waveform not in _PRESETS:
        return None
    preset = load_bench_file(_PRESETS[file.radar.waveform])
    assert isinstance(preset, BenchFile)
    with suppress(SparsebeamError):  # the real bench will say what is wrong, in its own terms
        twin = file.simulated({"targets": preset.simulation.targets})
        return MockBench(twin.as_radar(source), source, radar=True)
    return None
