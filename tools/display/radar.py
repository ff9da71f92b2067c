"""Showing a run of `radar`: as a live table, as plain rows, or as JSON lines."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from rich.console import Group
from rich.table import Table
from rich.text import Text

from ...controllers import FLAG_ADVICE, Radar, RadarResult
from ...dsp.radar import Echo, RadarTrack
from ...hal import Recorder
from ...hal.benches.live import live_bench
from ...hal.mock.reflectors import PointTarget
from .console import pacer, plain_console, with_summary
from .flags import FlagTally
from .frames import frame_display

_HEADING = " frame   time s  echoes  tracks: id, range, rate, azimuth"
_MOST_ECHOES = 8  # in the live table, which must fit on a screen
# Each column's heading, the field that it shows, and its format.
_COLUMNS = (
    ("range m", "range_m", ".2f"),
    ("± std", "range_std_m", ".2f"),
    ("rate m/s", "range_rate_m_s", "+.2f"),
    ("cross m/s", "cross_rate_m_s", "+.2f"),
    ("az °", "azimuth_deg", "+.2f"),
    ("± std", "std_deg", ".2f"),
    ("el °", "elevation_deg", "+.1f"),
    ("SNR dB", "snr_db", ".1f"),
)


def show_radar(
    radar: Radar,
    results: Iterable[RadarResult],
    json_lines: bool,
    simulated: Sequence[PointTarget] | None,
    recorder: Recorder | None,
) -> None:
    console = plain_console(stderr=json_lines)
    setup = radar.bench.setup
    console.print(
        f"{setup.name}{'' if simulated is None else ' (simulated)'}: {type(setup.waveform).__name__.lower()}s of "
        f"{setup.samples} samples on {setup.channels} channel(s) at {setup.frequency_hz / 1e9:.6g} GHz. "
        "Rates are positive when receding.",
        soft_wrap=True,
    )
    on_air = simulated is None and live_bench(radar.bench) is not None
    flags = FlagTally()
    last = list[RadarResult]()
    wait = pacer(simulated is not None and console.is_terminal and not json_lines)
    with (
        with_summary(console, lambda: _summary(last, flags, simulated), recorder),
        frame_display(console, json_lines, _HEADING, _row, partial(_table, on_air)) as show,
    ):
        for result in results:
            flags.update(result.flags)
            last[:] = [result]
            wait(result.time_s)
            show(result)


def show_transmitters(phases_deg: Sequence[float], json_lines: bool) -> None:
    """The result of `radar --reflector`, as a line of a bench file."""
    rounded = [round(phase_deg, 2) + 0.0 for phase_deg in phases_deg]
    if json_lines:
        print(json.dumps({"transmitter_phases_deg": rounded}))
    else:
        print(f"Put this in the bench file's [radar] table:\ntransmitter_phases_deg = {rounded}")


def _track(track: RadarTrack) -> str:
    azimuth = "" if track.azimuth_deg is None else f" {track.azimuth_deg:+6.2f}°"
    elevation = "" if track.elevation_deg is None else f", elevation {track.elevation_deg:+5.1f}°"
    echo = " (echo)" if track.echo else ""
    return f"#{track.id} {track.range_m:7.2f} m {track.range_rate_m_s:+6.2f} m/s{azimuth}{elevation}{echo}"


def _row(result: RadarResult) -> str:
    flags = f"  [{' '.join(result.flags)}]" if result.flags else ""
    tracks = "   ".join(map(_track, result.tracks)) or "-"
    return f"{result.frame:6d} {result.time_s:8.3f} {len(result.detections):7d}  {tracks}{flags}"


def _table(on_air: bool, result: RadarResult) -> Group:
    """A row for each track and for the strongest echoes, with the columns that this radar measures."""
    rows: list[tuple[str, RadarTrack | Echo, str]] = [
        (
            f"{'coasting' if t.coasting else 'track'} {t.id}{' (echo)' * t.echo}",
            t,
            "yellow" if t.coasting else "green",
        )
        for t in result.tracks
    ]
    echoes = result.detections
    rows += [("bounce" if echo.double_bounce else "echo", echo, "dim") for echo in echoes[:_MOST_ECHOES]]
    table = Table(box=None, header_style="bold", padding=(0, 1), pad_edge=False)
    table.add_column("", no_wrap=True)
    shown = [
        (heading, field, form)
        for heading, field, form in _COLUMNS
        if any(vars(target).get(field) is not None for _, target, _ in rows)
    ]
    for heading, _, _ in shown:
        table.add_column(heading, justify="right")
    for name, target, style in rows:
        values = [(vars(target).get(field), form) for _, field, form in shown]
        table.add_row(
            name, *("" if value is None else format(value, form) for value, form in values), style=style
        )
    status = Text.assemble("\n", (" TRANSMITTING " * on_air, "bold white on red"), "  " * on_air)
    status.append(f"frame {result.frame}   {result.time_s:.2f} s   {len(echoes)} echo(es)")
    return Group(status.append("   " + " ".join(result.flags), style="bold red"), table)


def _summary(
    last: Sequence[RadarResult], flags: FlagTally, simulated: Sequence[PointTarget] | None
) -> Iterator[str]:
    for result in last:
        yield f"{result.frame + 1} frames, and {len(result.tracks)} track(s) at the end."
        yield from (f"  {_track(track)}" for track in result.tracks)
        for target in simulated or ():
            if result.looks and result.time_s >= target.start_s:
                range_m, rate_m_s, azimuth_deg = target.at(result.looks[-1].time_s)
                yield f"Simulated truth: {range_m:.2f} m {rate_m_s:+.2f} m/s {azimuth_deg:+.2f}°"
    yield from flags.lines(FLAG_ADVICE)
