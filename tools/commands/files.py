"""`sparsebeam convert` and `info`: making the files that the other commands take, and looking into them."""

from pathlib import Path
from typing import Annotated, Any

import typer

from . import options
from .pattern_options import PatternAxes

_LAYOUT = "How the samples lie"
_RADAR = "Radar ramps and combiner dwells"


def _layout(metavar: str, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=_LAYOUT, **settings)


def _radar(metavar: str, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=_RADAR, **settings)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text, rich_help_panel=_LAYOUT)


def convert(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            help="Raw IQ, WAV, CSV, NumPy, MATLAB, HDF5, SigMF, or the files of GNU Radio, SDRangel, Digital RF or a "
            "KrakenSDR: one, or one for each channel.",
            metavar="FILE...",
            show_default=False,
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="BASE", help="Write BASE.sigmf-meta and BASE.sigmf-data.")],
    frequency_hz: Annotated[
        float | None, options.hertz_option(help="At the antennas, as in 2.4GHz. For a ramp, in mid-sweep.")
    ] = None,
    sample_rate_hz: Annotated[
        float | None, options.hertz_option(help="As in 2e6. Most recorders' files state their own.")
    ] = None,
    line: options.Line = None,
    ring: options.Ring = None,
    geometry: options.Geometry = None,
    samples: Annotated[
        int | None, _layout("N", "In a ramp or a dwell, or else in a frame: by default 4096.", min=1)
    ] = None,
    variable: Annotated[
        str | None, _layout("NAME", "Of a .npz, .mat or HDF5 file. Several: a,b,c or I+jQ.")
    ] = None,
    datatype: Annotated[
        str | None, _layout("TYPE", "Of a raw file, as in ci16_le or cu8. By default, from its suffix.")
    ] = None,
    header_bytes: Annotated[
        int | None, _layout("N", "Pass over a header, and read the rest as raw samples.", min=0)
    ] = None,
    channels: Annotated[
        int | None, _layout("N", "In each file. A raw file's are interleaved.", min=1)
    ] = None,
    axes: Annotated[
        str | None,
        _layout("A,B,...", "Name each axis: frame, ramp or dwell, transmitter, channel, sample, iq."),
    ] = None,
    join: Annotated[
        str | None, _layout("HOW", "channel for files that were taken together, time for one after another.")
    ] = None,
    if_hz: Annotated[
        float | None,
        options.hertz_option(
            help="The samples are real, round this IF. In ramps, range 0 lies there.", rich_help_panel=_LAYOUT
        ),
    ] = None,
    real: Annotated[bool, _switch("--real", "A radar's ramps are real, with no Q.")] = False,
    swap_iq: Annotated[bool, _switch("--swap-iq", "Q comes before I, or the spectrum is inverted.")] = False,
    unchecked: Annotated[
        bool, _switch("--unchecked", "Accept samples that do not look like their type.")
    ] = False,
    dca1000: Annotated[int | None, _radar("LANES", "A capture of TI's DCA1000, over 2 or 4 lanes.")] = None,
    sweep_hz_s: Annotated[float | None, _radar("SLOPE", "Signed, as in 60e12 for 60 MHz/µs.")] = None,
    ramps: Annotated[
        int | None,
        _radar("N", "In a frame: ramps of one transmitter, or dwells.", "--ramps", "--dwells", min=1),
    ] = None,
    transmitters: Annotated[int | None, _radar("N", "Of a MIMO radar.", min=1)] = None,
    ramp_interval_s: Annotated[
        float | None,
        _radar(
            "S", "Between ramps of one transmitter, or dwells.", "--ramp-interval-s", "--dwell-interval-s"
        ),
    ] = None,
    frame_interval_s: Annotated[float | None, _radar("S", "From one frame to the next.")] = None,
    transmitter_delay_s: Annotated[float, _radar("S", "Between transmitters that take turns.")] = 0.0,
    settle: Annotated[int, _radar("N", "Drop the first N samples of each ramp or dwell.", min=0)] = 0,
    weights: Annotated[Path | None, _radar("FILE", "A combiner's, as (dwell, channel, element).")] = None,
    weight_variable: Annotated[str | None, _radar("NAME", "Which array of that file.")] = None,
    weight_axes: Annotated[str | None, _radar("A,B,...", "Its axes, as in element,dwell.")] = None,
    bearings: Annotated[
        str | None,
        typer.Option(
            metavar="DEG,...",
            help="Of a source to calibrate on, as a list or a table: one, or one for each file or frame.",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Turn samples that you already have into a SigMF recording."""
    from ...dsp import InputError
    from ...hal import foreign
    from ..display.conversion import conversion_lines
    from ..outputs.files import claimed, recording

    if weights is None and (weight_variable or weight_axes):
        raise InputError("give the file that holds the weights, with --weights")
    layout = foreign.Layout(
        axes=None if axes is None else foreign.parse_axes(axes),
        join=join,
        datatype=datatype,
        variable=variable,
        channels=channels,
        transmitters=transmitters,
        ramps=ramps,
        samples=samples,
        dca1000=dca1000,
        is_real=real or (if_hz is not None and sweep_hz_s is None),
        swap_iq=swap_iq,
        unchecked=unchecked,
        header_bytes=header_bytes,
    )
    taken = foreign.Acquisition(
        frequency_hz=frequency_hz,
        sample_rate_hz=sample_rate_hz,
        if_hz=if_hz,
        sweep_hz_s=sweep_hz_s,
        ramp_interval_s=ramp_interval_s,
        frame_interval_s=frame_interval_s,
        transmitter_delay_s=transmitter_delay_s,
        settle=settle,
    )
    with claimed({"--out": recording(out)}, [*inputs, geometry, weights], overwrite):
        conversion = foreign.convert(
            inputs,
            out,
            layout,
            taken,
            foreign.Placement(line, ring, geometry),
            weights=None if weights is None else foreign.WeightsFile(weights, weight_variable, weight_axes),
            bearings=bearings,
            overwrite=overwrite,
        )
    print(*conversion_lines(conversion, is_reference=bearings is not None), sep="\n")


def info(
    source: Annotated[
        str,
        typer.Argument(
            help="A recording, a bench file, a preset, a calibration, patterns, or samples for convert.",
            metavar="FILE",
            show_default=False,
        ),
    ],
    json_lines: options.JsonLines = False,
    check_hash: Annotated[
        bool, typer.Option("--check-hash", help="Hold a recording's samples to its core:sha512.")
    ] = False,
    pattern_axes: PatternAxes = None,
) -> None:
    """Describe a recording, a bench, a calibration, patterns or a file of samples. No device is opened."""
    from ...hal.recording.outline import verify_hashes
    from ..display.facts import facts_of, print_facts

    facts = facts_of(source, pattern_axes)
    if check_hash:
        facts["sha512"] = "matches" if verify_hashes(source) else "not stated"
    print_facts(facts, json_lines)
