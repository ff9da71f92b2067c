"""Showing a run of `track`: as a live table, as plain rows, or as JSON lines."""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from ...controllers import DirectionFinder, FrameResult
from ...dsp import Detection, Track
from ...dsp.estimation.pictures import decibels, peak_levels
from ...hal import Recorder
from ...hal.benches.live import live_bench
from ..compiling import with_a_second_core
from .bars import level_bar, spectrum_lines
from .console import pacer, plain_console, with_summary
from .frames import frame_display
from .track_summary import Summary, Truth

_SPECTRUM_ROWS = 6
_OTHER_LINES = 6  # of the live table: its status, the spectrum's axis, and the headings
_MOST_CHANNELS = 5  # with a bar each. Of more, the strongest and the weakest have one.
_SNR_BAR = 12  # characters
_WIDTH_FOR_BARS = 76
_SNR_SPAN_DB = (-10, 50)
_HEADING = f" frame   time s   fit  {'detections: azimuth ± std, SNR':<50}  tracks: id, azimuth, rate"


def show_run(
    finder: DirectionFinder,
    results: Iterable[FrameResult],
    json_lines: bool,
    truth: Truth | None,
    recorder: Recorder | None,
    *,
    paced: bool,
) -> None:
    console = plain_console(stderr=json_lines)
    summary = Summary(finder, truth)
    console.print(_describe(finder, simulated=truth is not None), soft_wrap=True)
    with with_summary(console, summary.lines, recorder):
        with with_a_second_core(designs=finder.bench.setup.network is not None):
            finder.warm_up()
        wait = pacer(paced or (truth is not None and console.is_terminal and not json_lines))
        with frame_display(console, json_lines, _HEADING, _row, partial(live_table, finder, console)) as show:
            for result in results:
                wait(result.time_s)
                summary.add(result)
                show(result)


def _describe(finder: DirectionFinder, simulated: bool) -> str:
    setup = finder.bench.setup
    field = finder.manifold.field
    return (
        f"{setup.name}{' (simulated)' if simulated else ''}: {setup.array.elements} elements into "
        f"{setup.channels} channels at {setup.frequency_hz / 1e9:.6g} GHz, "
        f"{setup.dwells} x {setup.samples} samples a frame.\n"
        f"A {field.shape} with a beam of {math.degrees(field.beamwidth_rad):.1f}°, "
        f"unambiguous within ±{field.unambiguous_deg:.0f}°. Azimuth runs clockwise from boresight."
    )


def _row(result: FrameResult) -> str:
    detections = "  ".join(
        f"{d.azimuth_deg:+7.2f}° ±{d.std_deg:4.2f}{_elevation(d.elevation_deg)} {d.snr_db:z3.0f} dB"
        for d in result.detections
    )
    tracks = "  ".join(
        f"#{t.id} {t.azimuth_deg:+7.2f}°{_elevation(t.elevation_deg)} {t.rate_deg_s:+5.1f}°/s{' echo' * t.echo}"
        for t in result.tracks
    )
    flags = f"  [{' '.join(result.flags)}]" if result.flags else ""
    return f"{result.frame:6d} {result.time_s:8.3f} {_fit(result):>5}  {detections or '-':<50}  {tracks or '-'}{flags}"


def _elevation(elevation_deg: float) -> str:
    return f" el {elevation_deg:+5.1f}°" if elevation_deg else ""


def _fit(result: FrameResult) -> str:
    return "-" if result.band is None else f"{result.estimate.fit:.2f}"


def live_table(finder: DirectionFinder, console: Console, result: FrameResult) -> Group:
    """The spectrum, the tracks and detections, and each channel's level. The spectrum gives way on a low screen."""
    plain = console.options.ascii_only
    field = finder.manifold.field
    rows = _targets(result, field.shape != "line", _SNR_BAR * (console.width >= _WIDTH_FOR_BARS), plain)
    levels = _levels(finder, result, plain)
    reach_deg = 90 if field.shape in ("line", "panel") and field.front[0] > 0.99 else 180
    spare = console.height - _OTHER_LINES - rows.row_count - len(levels)
    spectrum = spectrum_lines(result, reach_deg, console.width, min(spare, _SPECTRUM_ROWS), plain)
    status = Text(f"\nframe {result.frame}   {result.time_s:.2f} s   fit {_fit(result)}")
    if result.band is not None:
        status.append(
            f"   band {result.band.offset_hz / 1e3:+.0f} kHz, {result.band.bandwidth_hz / 1e3:.0f} kHz wide"
        )
    status.append("   " + " ".join(result.flags), style="bold red")
    # What changes in height comes last, so that the rest holds still.
    return Group(status, *levels, *spectrum, rows)


def _targets(result: FrameResult, has_elevation: bool, bar_width: int, plain: bool) -> Table:
    table = Table(box=None, header_style="bold", padding=(0, 1), pad_edge=False)
    for heading in ("", "azimuth", "± std", *["elevation"] * has_elevation, "rate", "SNR", ""):
        table.add_column(heading, justify="right" if heading else "left", min_width=7, overflow="crop")

    def angles(target: Track | Detection) -> list[str]:
        elevation = [f"{target.elevation_deg:+z.1f}°"] * has_elevation
        return [f"{target.azimuth_deg:+z.2f}°", f"{target.std_deg:.2f}°", *elevation]

    for t in result.tracks:
        cells = (
            f"track {t.id}{', echo' * t.echo}",
            *angles(t),
            f"{t.rate_deg_s:+z.1f}°/s",
            "",
            "coasting" * t.coasting,
        )
        table.add_row(*cells, style="yellow" if t.coasting else "bold green")
    for d in result.detections:
        bar = level_bar(d.snr_db, *_SNR_SPAN_DB, bar_width, "not dim cyan", plain)
        table.add_row("detection", *angles(d), "", f"{d.snr_db:.1f} dB", bar, style="dim")
    return table


def _levels(finder: DirectionFinder, result: FrameResult, plain: bool) -> list[Text]:
    """Each channel's peak: against the converter's range, or for a recording against the strongest channel."""
    dwells = [dwell for dwell in result.dwells if dwell.is_finite]
    if not dwells:
        return []
    peaks = peak_levels(dwells)
    devices = live_bench(finder.bench)
    is_absolute = devices is not None and devices.setup.channels == len(
        peaks
    )  # not after a software combiner
    full_scale = devices.receiver.full_scale if devices and is_absolute else peaks.max() or 1.0
    levels_db = decibels((peaks / full_scale) ** 2, -99)
    shown = np.arange(len(peaks)) if len(peaks) <= _MOST_CHANNELS else levels_db.argsort()[[-1, 0]]
    return [
        Text.assemble(
            f"channel {channel:<3d}",
            level_bar(level_db, -60, 0, 20, "red" if is_absolute and level_db > -3 else "green", plain),
            f" {level_db:z3.0f} {'dBFS' if is_absolute else 'dB'}",
        )
        for channel, level_db in zip(shown, levels_db[shown], strict=True)
    ]
