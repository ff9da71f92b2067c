"""Showing a run of `sense`: as a table that grows by a frame at a time, or as JSON lines."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from ...controllers import FLAG_ADVICE, SENSING_ADVICE, CarrierSensor, SensingResult, SteppedSensor
from ...dsp import Carrier
from ...hal import Recorder
from ..outputs.json_lines import json_line
from .console import pacer, plain_console, with_summary
from .flags import FlagTally

_HEADING = " frame   time s   carrier MHz    {}   azimuth°   ± std  elevation°  SNR dB"
_ROUNDED = 1.001  # a pitch that is half a wavelength but for rounding deserves no warning


def show_sensing(
    sensor: CarrierSensor | SteppedSensor,
    results: Iterable[SensingResult],
    json_lines: bool,
    simulated: bool,
    recorder: Recorder | None,
) -> None:
    """Describe the bench, print each result as it comes, and end with a summary.

    json_lines: print JSON on standard output, and all else on standard error.
    simulated: the bench is a mock, which is slowed to real time on a terminal.
    recorder: the one that the frames pass through, if any, for the summary to name its file.
    """
    console = plain_console(stderr=json_lines)
    name = f"{sensor.bench.setup.name}{' (simulated)' if simulated else ''}"
    steps = isinstance(sensor, SteppedSensor)
    lines = _steps(sensor, name) if isinstance(sensor, SteppedSensor) else _description(sensor, name)
    console.print("\n".join(lines), soft_wrap=True)
    if not json_lines:
        print(f"\n{_HEADING.format('width' if steps else '± std')}")
    counts = Counter[int]()  # frames, by their number of carriers
    flags = FlagTally()
    wait = pacer(simulated and console.is_terminal and not json_lines)
    with with_summary(
        console, lambda: _summary(counts, flags, FLAG_ADVICE if steps else SENSING_ADVICE), recorder
    ):
        for result in results:
            counts[len(result.detections)] += 1
            flags.update(result.flags)
            wait(result.time_s)
            print(json_line(result) if json_lines else "\n".join(_rows(result)), flush=True)


def _steps(sensor: SteppedSensor, name: str) -> Iterator[str]:
    band = f"from {sensor.band.low_hz / 1e6:.9g} to {sensor.band.high_hz / 1e6:.9g} MHz"
    if sensor.tunings_hz:
        yield f"{name}: each frame steps {band} in {len(sensor.tunings_hz)} tunings."
    else:
        yield f"{name}: the carriers {band}, at the tunings that it gives."
    yield "The direction finder runs on each tuning. Azimuth runs clockwise from boresight."


def _description(sensor: CarrierSensor, name: str) -> Iterator[str]:
    setup = sensor.bench.setup
    estimator = sensor.estimator
    first, second = estimator.arm_elements
    yield (
        f"{name}: an L with arms of {first} and {second} elements, "
        f"{setup.dwells * setup.samples} time sample(s) a frame."
    )
    yield (
        f"The sub-Nyquist {estimator.kind.upper()} looks for up to {estimator.max_sources} carriers, up to "
        f"{estimator.max_frequency_hz / 1e6:.6g} MHz. Azimuth runs clockwise from boresight."
    )
    if estimator.max_frequency_hz > _ROUNDED * estimator.unambiguous_hz:
        yield (
            f"Above {estimator.unambiguous_hz / 1e6:.4g} MHz the elements stand over half a wavelength apart, "
            "so a carrier can pass for a lower one."
        )


def _rows(result: SensingResult) -> Iterator[str]:
    """A frame's lines, by rising carrier, so that a source keeps its row from frame to frame."""
    rows = [
        f"{_frequencies(c)} {c.azimuth_deg:+10.2f} {c.std_deg:7.2f} "
        f"{c.elevation_deg:+z11.2f} {c.snr_db:7.1f}{'  ?' if c.ambiguous else ''}"
        for c in sorted(result.detections, key=lambda c: c.frequency_hz)
    ] or [f"{'-':>13}"]
    flags = f"  [{' '.join(result.flags)}]" if result.flags else ""
    yield f"{result.frame:6d} {result.time_s:8.3f} {rows[0]}{flags}"
    yield from (f"{'':16}{row}" for row in rows[1:])


def _frequencies(carrier: Carrier) -> str:
    """In MHz: the carrier, and its width where that is known, or else its deviation."""
    if carrier.bandwidth_hz is None:
        return f"{carrier.frequency_hz / 1e6:13.2f} {carrier.frequency_std_hz / 1e6:8.2f}"
    return f"{carrier.frequency_hz / 1e6:13.3f} {carrier.bandwidth_hz / 1e6:8.3f}"


def _summary(counts: Counter[int], flags: FlagTally, advice: Mapping[str, str]) -> Iterator[str]:
    tally = ", ".join(f"{frames} with {count} carrier(s)" for count, frames in counts.most_common())
    yield f"{counts.total()} frames{': ' if counts else ''}{tally}."
    if set(counts) == {0} and not flags:
        yield "No plane wave stood above the noise. Check the sources, the element order and the calibration."
    yield from flags.lines(advice, {"ambiguous": "The table marks such a carrier with ?."})
