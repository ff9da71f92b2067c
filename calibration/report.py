"""The report on one calibration."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..dsp.intervals import rms
from ..report import Flagged, Notes, Report, Table, capitalised, counted, device_facts, reading_name, utc_text
from .comparison import Comparison
from .comparison_report import comparison_report
from .file.calibration import Calibration
from .file.stored import to_db
from .measure.placement import has_aperture
from .report_panels import BoresightBeam, charts

_METHODS = {
    "reference": "a reference source",
    "sweep": "a sweep in azimuth",
    "self": "self-calibration",
    "adi": "imported from ADI's tools",
}


def write_report(calibration: Calibration | Comparison, path: str | Path, *, overwrite: bool = False) -> None:
    """Write a report on a calibration, or on a comparison of several: .pdf, .png or .svg."""
    report = comparison_report(calibration) if isinstance(calibration, Comparison) else _report(calibration)
    report.write(path, overwrite)


def _report(calibration: Calibration) -> Report:
    elements = len(calibration.positions_m)
    dead = calibration.dead_elements
    warnings = [_finding(warning) for warning in calibration.warnings]
    if dead:
        verdict = f"Calibrated, but element {', '.join(map(str, dead))} is dead"
        if len(dead) > 1:
            verdict = f"Calibrated, but elements {', '.join(map(str, dead))} are dead"
    elif warnings:
        verdict = f"Calibrated, with {counted(len(warnings), 'warning')}"
    else:
        verdict = f"Calibrated: all {elements} elements work"
    error = calibration.model_error
    beam = BoresightBeam(calibration) if has_aperture(calibration.positions_m) else None
    return Report(
        title="Calibration report",
        subject=calibration.board or f"Array of {elements} elements",
        verdict=verdict,
        summary=f"After correction, the error of an element is estimated at {error.element_phase_deg:.2f}° and "
        f"{error.element_gain_db:.2f} dB RMS.",
        passed=False if dead else None if warnings else True,
        facts=dict(_facts(calibration)) | device_facts(calibration.conditions),
        time=calibration.time,
        blocks=[
            Notes("Warnings", warnings),
            _figures(calibration, beam),
            Table("Notes", ("Name", "Value"), [(key, str(note)) for key, note in calibration.notes.items()]),
            *charts(calibration, beam),
            _elements(calibration),
            Notes("Scope", list(_scope(calibration))),
        ],
    )


def calibration_fact(calibration: Calibration | None, file: Path | None = None) -> str:
    """How another report names the calibration that was applied."""
    if calibration is None:
        return "none"
    when = None if calibration.time is None else utc_text(calibration.time)
    return (
        ", ".join(filter(None, (None if file is None else file.name, calibration.board, when))) or "undated"
    )


def _finding(warning: str) -> str:
    """A warning as a sentence, without the operator's next step, which follows its last colon."""
    return capitalised(warning.rpartition(": ")[0] or warning) + "."


def _facts(calibration: Calibration) -> Iterator[tuple[str, str]]:
    carriers_ghz = calibration.frequencies_hz / 1e9
    several = (
        f" to {carriers_ghz[-1]:.6g} GHz, {len(carriers_ghz)} carriers" if len(carriers_ghz) > 1 else " GHz"
    )
    yield "Carrier", f"{carriers_ghz[0]:.6g}{several}"
    yield "Array", f"{len(calibration.positions_m)} elements, {calibration.channels} channels"
    yield "Method", _METHODS.get(calibration.method, calibration.method)
    if (reference := calibration.reference) is not None:
        ranges = ", ".join(f"{range_m:g}" for range_m in reference.ranges_m)
        over_the_air = f"over the air, from {ranges} m" if ranges else "over the air, as a plane wave"
        yield "Reference", "by cable" if reference.wired else over_the_air
    for key, reading in calibration.sensors.items():
        name, unit = reading_name(key)
        yield capitalised(name), f"{reading:.4g} {unit}"


def _figures(calibration: Calibration, beam: BoresightBeam | None) -> Table:
    frequency_hz = calibration.middle_response.frequency_hz
    gains = calibration.total_gains(frequency_hz)[calibration.live]
    phases_deg = np.angle(gains * gains.sum().conj(), deg=True)
    error = calibration.model_error
    rows = [
        ("Phase error of an element, RMS", f"{phases_deg.std():.2f}°", f"{error.element_phase_deg:.2f}°"),
        ("Gain error of an element, RMS", f"{to_db(gains).std():.2f} dB", f"{error.element_gain_db:.2f} dB"),
    ]
    if beam is not None:
        rows.append(("Largest pointing error", f"{np.abs(beam.pointing_errors_deg).max():.2f}°", ""))
    if not calibration.full_array:
        rows += [
            ("Phase error of a setting, RMS", "", f"{error.phase_deg:.2f}°"),
            ("Gain error of a setting, RMS", "", f"{error.gain_db:.2f} dB"),
        ]
    if residuals := [r.residual_deg for response in calibration.responses for r in response.residuals]:
        rows.append(("Residual of the fit, RMS", "", f"{rms(residuals):.2f}°"))
    return Table(f"Figures at {frequency_hz / 1e9:.6g} GHz", ("", "Uncorrected", "Corrected"), rows)


def _elements(calibration: Calibration) -> Table:
    response = calibration.middle_response
    total = calibration.total_gains(response.frequency_hz)
    rows = []
    for n, channel in enumerate(calibration.element_channels):
        measured = (
            f"{np.angle(total[n], deg=True):+z.2f}°",
            f"±{response.phase_std_deg[n]:.2f}°",
            f"{to_db(total)[n]:+z.2f} dB",
            f"±{response.gain_std_db[n]:.2f} dB",
            "",
        )
        rows.append(
            (str(n), str(channel), *(measured if calibration.live[n] else ("",) * 4 + (Flagged("Dead"),)))
        )
    return Table(
        f"Elements at {response.frequency_hz / 1e9:.6g} GHz",
        ("Element", "Channel", "Phase", "Uncertainty", "Gain", "Uncertainty", "State"),
        rows,
        caption="Each includes its channel's receiver. Uncertainties are one standard deviation.",
    )


def _scope(calibration: Calibration) -> Iterator[str]:
    """What the stated uncertainty includes, and what it does not."""
    reference = calibration.reference
    if calibration.method == "self":
        yield "A phase slope across the array cannot be told from a turn of all sources, and is not corrected."
    if reference is None:
        return
    if reference.wired:
        yield "The antennas, and all else before the reference's splitter, were not measured."
    elif reference.echoes_db is not None:
        yield f"Gating removed echoes of {reference.echoes_db:.1f} dB in all, relative to the direct path."
    elif reference.placements == 1:
        yield "The uncertainties do not include echoes from the room."
    if reference.disagreement_deg is not None:
        yield (
            f"{reference.placements} placements of the source disagree by {reference.disagreement_deg:.1f}° RMS, "
            "and the uncertainties are taken from that."
        )
