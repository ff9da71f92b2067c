"""The charts of a calibration's report."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..dsp import SPEED_OF_LIGHT_M_S, ArrayModel, Complexes, Floats, Manifold, unit_vector
from ..report import GREY, SERIES, Chart, draw_curves, draw_elements
from .checking import pointing_error_deg
from .file.calibration import Calibration, Reference
from .file.state_tables import StateTables
from .file.stored import to_db
from .notes import coupling_db
from .solvers.gating import gated_paths_m

_AZIMUTH = "Azimuth (°)"
_PHASE = "Phase (°)"
_GAIN = "Gain (dB)"


class BoresightBeam:
    """What the measured response does to a uniform beam, at the middle carrier. It is computed, not measured."""

    def __init__(self, calibration: Calibration) -> None:
        frequency_hz = calibration.middle_response.frequency_hz
        ideal = ArrayModel(calibration.positions_m)
        all_round = Manifold(ideal, frequency_hz).field.shape in ("ring", "volume")
        self.azimuth_deg = azimuth_deg = np.linspace(-180, 180, 721) / (1 if all_round else 2)
        directions = unit_vector(azimuth_deg)
        receivers = calibration.middle_response.channel_gains[list(calibration.element_channels)]
        nominal = ideal.steering(directions, frequency_hz)
        measured = receivers[:, None] * calibration.array(frequency_hz).steering(directions, frequency_hz)
        errors = measured / nominal * calibration.live[:, None]
        ahead = len(azimuth_deg) // 2
        weights = nominal[:, ahead].conj()
        corrected = np.divide(weights, errors[:, ahead], where=calibration.live, out=0 * receivers)
        # Correcting a response by itself is perfect. What the calibration does not know fills the nulls.
        scattered = calibration.model_error.model().relative_rms ** 2 * calibration.live.sum()
        self._beams: dict[str, tuple[Any, dict[str, Any]]] = {
            "Uncorrected": (weights @ measured, {"color": SERIES[1]}),
            "Corrected": (np.sqrt(np.abs(corrected @ measured) ** 2 + scattered), {"color": SERIES[0]}),
            "Ideal array": (weights @ nominal, {"color": GREY, "linestyle": ":", "linewidth": 1}),
        }
        shown = np.flatnonzero(all_round | (np.abs(azimuth_deg) <= 60))[::20]
        self.pointing_deg = azimuth_deg[shown]
        self.pointing_errors_deg = np.array(
            [pointing_error_deg(ideal, errors[:, k], frequency_hz, azimuth_deg[k]) for k in shown]
        )

    def draw_beams(self, axes: Any) -> None:
        for label, (beam, style) in self._beams.items():
            axes.plot(self.azimuth_deg, to_db(beam / np.abs(beam).max()), label=label, **style)
        axes.set(ylim=(-40, 2), xlim=self.azimuth_deg[[0, -1]])

    def draw_pointing(self, axes: Any) -> None:
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.plot(self.pointing_deg, self.pointing_errors_deg, color=SERIES[1])


def charts(calibration: Calibration, beam: BoresightBeam | None) -> Iterator[Chart]:
    """A chart for each thing that was measured."""
    response = calibration.middle_response
    total = np.where(calibration.live, calibration.total_gains(response.frequency_hz), np.nan)
    channels = None if calibration.full_array else calibration.element_channels
    for name, values, stds, unit in (
        ("Phase", np.angle(total, deg=True), response.phase_std_deg, _PHASE),
        ("Gain", 20 * np.log10(np.abs(total)), response.gain_std_db, _GAIN),
    ):
        draw = partial(draw_elements, values=values, stds=stds, channels=channels)
        yield Chart(f"{name} of each element", draw, "Element", unit)
    if beam is not None:  # elements at one point form none
        yield Chart("Beam at boresight, computed", beam.draw_beams, _AZIMUTH, "Level (dB)")
        yield Chart("Pointing error if uncorrected, computed", beam.draw_pointing, _AZIMUTH, "Error (°)")
    if len(calibration.responses) > 1:
        carriers_hz = calibration.frequencies_hz
        gains = np.transpose([calibration.total_gains(hz) for hz in carriers_hz])
        yield from _phase_and_gain(
            calibration, "against frequency", carriers_hz / 1e9, gains, "Carrier (GHz)"
        )
    if calibration.states is not None:
        yield from _states(calibration.states)
    if response.coupling is not None or calibration.patterns is not None:
        yield from _element_patterns(calibration, np.array([-180, 180]) if beam is None else beam.azimuth_deg)
    if response.coupling is not None and coupling_db(calibration) is not None:
        draw = partial(_draw_coupling, to_db(response.coupling[:, : len(total)]))
        yield Chart("Fitted coupling", draw, "From element", "To element")
    yield Chart("Position error", partial(_draw_positions, calibration), "Element", "Error (mm)")
    yield Chart("Residual of the fit", partial(_draw_residuals, calibration), _AZIMUTH, "RMS error (°)")
    if calibration.reference is not None and calibration.reference.echoes_db is not None:
        draw = partial(_draw_echoes, calibration.reference, calibration.frequencies_hz)
        yield Chart("Echoes", draw, "Path beyond the direct one (m)", "Level (dB)")
    if calibration.channel_delays_s is not None:
        draw = partial(draw_elements, values=1e9 * calibration.channel_delays_s)
        yield Chart("Delay of each channel", draw, "Channel", "Delay (ns)")


def _curves(
    title: str, x: Floats, y: Floats, elements: Any, x_label: str, y_label: str, caption: str = ""
) -> Chart:
    names = [f"Element {element}" for element in elements]
    return Chart(title, partial(draw_curves, x=x, curves=y, names=names), x_label, y_label, caption=caption)


def _phase_and_gain(
    calibration: Calibration, what: str, x: Floats, values: Complexes, x_label: str, caption: str = ""
) -> Iterator[Chart]:
    """values: (M, K), drawn for the live elements."""
    live = np.flatnonzero(calibration.live)
    phases_deg = np.degrees(np.unwrap(np.angle(values[live])))
    yield _curves(f"Phase {what}", x, phases_deg, live, x_label, _PHASE, caption=caption)
    yield _curves(f"Gain {what}", x, to_db(values[live]), live, x_label, _GAIN, caption=caption)


def _states(states: StateTables) -> Iterator[Chart]:
    elements = [element for _, element in states.paths]
    order = np.argsort(states.nominal_phases_deg)
    nominal_deg = states.nominal_phases_deg[order]
    errors = states.phases[:, order] * np.exp(-1j * np.radians(nominal_deg))
    across = "Nominal phase (°)"
    yield _curves(
        "Phase states: phase error", nominal_deg, np.angle(errors, deg=True), elements, across, _PHASE
    )
    yield _curves("Phase states: gain error", nominal_deg, to_db(errors), elements, across, _GAIN)
    on = [k for k in np.argsort(states.nominal_gains) if states.nominal_gains[k] > 0]
    if len(on) > 1:
        nominal_db = to_db(states.nominal_gains[on])
        errors = states.gains[:, on] / states.nominal_gains[on]
        across = "Nominal gain (dB)"
        yield _curves(
            "Gain states: phase error", nominal_db, np.angle(errors, deg=True), elements, across, _PHASE
        )
        yield _curves("Gain states: gain error", nominal_db, to_db(errors), elements, across, _GAIN)


def relative_patterns(calibration: Calibration, azimuth_deg: Floats) -> Complexes:
    """(M, K): each element's pattern over that of the average element.

    A sweep cannot tell a pattern that all elements share from a change in the source, so the fit's is arbitrary.
    """
    frequency_hz = calibration.middle_response.frequency_hz
    directions = unit_vector(azimuth_deg)
    measured = calibration.array(frequency_hz, gains=False).steering(directions, frequency_hz)
    patterns = measured / ArrayModel(calibration.positions_m).steering(directions, frequency_hz)
    live = patterns[calibration.live]
    shared = np.sqrt(np.mean(np.abs(live) ** 2, axis=0)) * np.exp(1j * np.angle(live.sum(axis=0)))
    return np.asarray(patterns / shared)


def _element_patterns(calibration: Calibration, field_deg: Floats) -> Iterator[Chart]:
    """Over the azimuths of a sweep, or else over the field of view."""
    swept_deg = [
        r.azimuth_deg for r in calibration.middle_response.residuals if calibration.method == "sweep"
    ]
    azimuth_deg = np.linspace(
        min(swept_deg, default=field_deg[0]), max(swept_deg, default=field_deg[-1]), 181
    )
    patterns = relative_patterns(calibration, azimuth_deg)
    caption = "Relative to the average element. A pattern that all elements share is not shown."
    return _phase_and_gain(
        calibration, "of each element against azimuth", azimuth_deg, patterns, _AZIMUTH, caption
    )


def _draw_coupling(levels_db: Floats, axes: Any) -> None:
    axes.imshow(levels_db, vmin=-50, vmax=0, aspect="auto", cmap="Blues", label="Level (dB)")
    axes.locator_params(integer=True)


def _draw_positions(calibration: Calibration, axes: Any) -> None:
    if calibration.sites_m is None or calibration.position_std_m is None or coupling_db(calibration) is None:
        return
    elements = np.arange(len(calibration.positions_m))
    shifts_mm = 1e3 * (calibration.sites_m[elements] - calibration.positions_m)
    for axis, name in enumerate(("Forward", "Left", "Up")):
        std_mm = 1e3 * calibration.position_std_m[:, axis]
        axes.errorbar(elements + 0.15 * (axis - 1), shifts_mm[:, axis], std_mm, fmt="o", ms=3, label=name)
    axes.locator_params(axis="x", integer=True)


def _draw_residuals(calibration: Calibration, axes: Any) -> None:
    """One direction makes no curve, and its residual is among the figures."""
    for response in calibration.responses:
        if len({residual.azimuth_deg for residual in response.residuals}) > 1:
            points = sorted((residual.azimuth_deg, residual.residual_deg) for residual in response.residuals)
            is_named = 1 < len(calibration.responses) <= len(SERIES)
            label = f"{response.frequency_hz / 1e9:.6g} GHz" if is_named else None
            axes.plot(*np.transpose(points), ".-", label=label)
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])


def _draw_echoes(reference: Reference, frequencies_hz: Floats, axes: Any) -> None:
    paths_m = [echo.delay_s * SPEED_OF_LIGHT_M_S for echo in reference.echoes]
    axes.stem([0, *paths_m], [0, *(echo.level_db for echo in reference.echoes)], bottom=-50, basefmt=" ")
    axes.axvspan(*gated_paths_m(frequencies_hz), alpha=0.1, linewidth=0, label="Removed by gating")
    axes.set_ylim(-50, 3)
