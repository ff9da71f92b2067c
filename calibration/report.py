"""One page of plots on a calibration. It needs matplotlib, which is imported only here."""

import textwrap
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp import ArrayModel, InputError, unit_vector
from ..hal.writing import check_writable, write_figure
from .checking import pointing_error_deg
from .file.calibration import Calibration, Response
from .file.stored import to_db
from .notes import reference_notes
from .report_panels import azimuth_reach_deg, further_rows

_KINDS = ("pdf", "png", "svg")
_WIDTH_IN = 8.27  # of A4. The page grows downwards with what was measured.
_MOST_CARRIERS_NAMED = 5
_ROW_IN = 3.0
_LINE_IN = 0.15
_LINE_CHARACTERS = 130


def check_report(path: Path, overwrite: bool) -> None:
    """Refuse now, before any measuring, a report that could not be written."""
    if path.suffix.lower().lstrip(".") not in _KINDS:
        raise InputError(f"{path} names no kind of picture: end it in .pdf, .png or .svg")
    check_writable(path, overwrite)
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise InputError("the report needs matplotlib: pip install 'sparsebeam[gui]'") from error


def write_report(calibration: Calibration, path: str | Path, *, overwrite: bool = False) -> None:
    """Write one page with all that `calibration` holds: its conditions, its errors, and each further table."""
    check_report(Path(path), overwrite)
    from matplotlib.figure import Figure

    rows = list(further_rows(calibration))
    lines = [line for text in _facts(calibration) for line in textwrap.wrap(text, _LINE_CHARACTERS)]
    layout = [["facts", "facts"], ["phase", "gain"], ["pattern", "pattern"], ["pointing", "residual"]]
    layout += [[f"left {number}", f"right {number}"] for number in range(len(rows))]
    heights_in = [_LINE_IN * (len(lines) + 1), *[_ROW_IN] * (len(layout) - 1)]
    figure = Figure(figsize=(_WIDTH_IN, 1 + sum(heights_in) + _LINE_IN * len(lines)), layout="constrained")
    axes: dict[str, Any] = figure.subplot_mosaic(layout, height_ratios=heights_in)
    facts = axes.pop("facts")
    facts.set_axis_off()
    facts.text(-0.05, 1, "\n".join(lines), va="top", fontsize=7.5, parse_math=False, in_layout=False)
    response = calibration.middle_response
    error = calibration.model_error
    when = f", {calibration.time.astimezone(UTC):%Y-%m-%d %H:%M} UTC" if calibration.time else ""
    figure.suptitle(
        f"Calibration ({calibration.method}) at {response.frequency_hz / 1e9:.6g} GHz{when}\n"
        f"Error left, RMS: {error.element_phase_deg:.2f}° and {error.element_gain_db:.2f} dB per element, "
        f"{error.phase_deg:.2f}° and {error.gain_db:.2f} dB per setting",
        parse_math=False,
    )
    _elements(axes["phase"], axes["gain"], calibration, response)
    _pattern(axes["pattern"], axes["pointing"], calibration, response)
    _residuals(axes["residual"], calibration)
    for number, draw in enumerate(rows):
        draw(axes[f"left {number}"], axes[f"right {number}"], calibration, response)
    for plot in axes.values():
        plot.grid(alpha=0.3)
    write_figure(figure, Path(path), overwrite, dpi=110)


def _facts(calibration: Calibration) -> list[str]:
    devices = "; ".join(f"{key} = {value}" for key, value in calibration.conditions.items())
    ranges_m = () if calibration.reference is None else calibration.reference.ranges_m
    distances = [f"The source stood {', '.join(f'{r:g}' for r in ranges_m)} m away."] if ranges_m else []
    warnings = [f"Warning: {warning}." for warning in calibration.warnings]
    return [
        f"Devices: {devices or 'none were stated'}.",
        *distances,
        *reference_notes(calibration),
        *warnings,
    ]


def _elements(phase: Any, gain: Any, calibration: Calibration, response: Response) -> None:
    live = calibration.live
    total = calibration.total_gains(response.frequency_hz)
    index = np.flatnonzero(live)
    phase.errorbar(index, np.angle(total[live], deg=True), response.phase_std_deg[live], fmt="o", capsize=3)
    gain.errorbar(index, to_db(total[live]), response.gain_std_db[live], fmt="o", capsize=3)
    phase.set(title="Phase error, with the receiver's", xlabel="element", ylabel="degrees")
    gain.set(title="Gain error, with the receiver's", xlabel="element", ylabel="dB")
    for plot in (phase, gain):
        plot.locator_params(axis="x", integer=True)
        for dead in calibration.dead_elements:
            plot.axvline(dead, color="tab:red", label=f"{dead} is dead")
    if calibration.dead_elements:
        gain.legend()


def _pattern(pattern: Any, pointing: Any, calibration: Calibration, response: Response) -> None:
    """Both are computed from the measured response, not measured themselves."""
    frequency_hz = response.frequency_hz
    ideal = ArrayModel(calibration.positions_m)
    reach_deg = azimuth_reach_deg(ideal, frequency_hz)
    azimuth_deg = np.linspace(-reach_deg, reach_deg, 721)
    directions = unit_vector(azimuth_deg)
    ahead = len(azimuth_deg) // 2
    receivers = response.channel_gains[list(calibration.element_channels)]
    nominal = ideal.steering(directions, frequency_hz)
    measured = receivers[:, None] * calibration.array(frequency_hz).steering(directions, frequency_hz)
    errors = measured / nominal * calibration.live[:, None]
    corrected = np.divide(
        nominal[:, ahead].conj(), errors[:, ahead], where=calibration.live, out=0 * receivers
    )
    # Correcting a response by itself is perfect. What the calibration does not know fills the nulls.
    scattered = calibration.model_error.model().relative_rms ** 2 * calibration.live.sum()
    beams = (
        ("before", nominal[:, ahead].conj() @ measured, "-"),
        ("after, with the error left", np.sqrt(np.abs(corrected @ measured) ** 2 + scattered), "-"),
        ("ideal array", nominal[:, ahead].conj() @ nominal, ":"),
    )
    for label, beam, style in beams:
        pattern.plot(azimuth_deg, to_db(beam / np.abs(beam).max()), style, label=label)
    pattern.set(title="Beam at boresight, from the measured response", xlabel="azimuth, degrees", ylabel="dB")
    pattern.set(ylim=(-40, 2), xlim=(-reach_deg, reach_deg))
    pattern.legend()

    shown = np.flatnonzero(np.abs(azimuth_deg) <= (60 if reach_deg == 90 else 180))[::10]
    off_deg = [pointing_error_deg(ideal, errors[:, k], frequency_hz, azimuth_deg[k]) for k in shown]
    pointing.plot(azimuth_deg[shown], off_deg)
    pointing.set(title="Pointing error without calibration", xlabel="azimuth, degrees", ylabel="degrees")


def _residuals(plot: Any, calibration: Calibration) -> None:
    for response in calibration.responses:
        if response.residuals:
            points = [(residual.azimuth_deg, residual.residual_deg) for residual in response.residuals]
            plot.plot(*np.transpose(sorted(points)), "o-", label=f"{response.frequency_hz / 1e9:.6g} GHz")
    plot.set(title="Residual of the fit", xlabel="azimuth, degrees", ylabel="relative error, degrees RMS")
    plot.set_ylim(0, 1.2 * plot.get_ylim()[1])
    plot.set_xlim(min(plot.get_xlim()[0], -65), max(plot.get_xlim()[1], 65))
    if 0 < len(plot.lines) <= _MOST_CARRIERS_NAMED:
        plot.legend()
    elif not plot.lines:
        plot.text(0.5, 0.5, "none was stored", ha="center", transform=plot.transAxes)
