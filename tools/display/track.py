"""Showing a run of `track`: as a live table, as plain rows, or as JSON lines."""

import math
from collections.abc import Iterable

from rich.console import Group
from rich.table import Table
from rich.text import Text

from ...controllers import DirectionFinder, FrameResult
from ...hal import Recorder
from ..compiling import with_a_second_core
from .console import pacer, plain_console, summed_up
from .frames import frame_display
from .track_summary import Summary, Truth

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
    with summed_up(console, summary.lines, recorder):
        with with_a_second_core(designs=finder.bench.setup.network is not None):
            finder.warm_up()
        wait = pacer(paced or (truth is not None and console.is_terminal and not json_lines))
        with frame_display(console, json_lines, _HEADING, _row, _table) as show:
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


def _table(result: FrameResult) -> Group:
    table = Table(box=None, header_style="bold", padding=(0, 2))
    table.add_column("")
    for heading in ("azimuth", "± std", "elevation", "rate", "SNR"):
        table.add_column(heading, justify="right", min_width=8)
    for t in result.tracks:
        angles = f"{t.azimuth_deg:+.2f}°", f"{t.std_deg:.2f}°", f"{t.elevation_deg:+.1f}°"
        state = "coasting" if t.coasting else ""
        table.add_row(
            f"track {t.id}{', echo' * t.echo}",
            *angles,
            f"{t.rate_deg_s:+.1f}°/s",
            state,
            style="yellow" if state else "green",
        )
    for d in result.detections:
        angles = f"{d.azimuth_deg:+.2f}°", f"{d.std_deg:.2f}°", f"{d.elevation_deg:+.1f}°"
        table.add_row("detection", *angles, "", f"{d.snr_db:.1f} dB", style="dim")
    status = Text(f"\nframe {result.frame}   {result.time_s:.2f} s   fit {_fit(result)}")
    if result.band is not None:
        status.append(
            f"   band {result.band.offset_hz / 1e3:+.0f} kHz, {result.band.bandwidth_hz / 1e3:.0f} kHz wide"
        )
    return Group(status.append("   " + " ".join(result.flags), style="bold red"), table)
