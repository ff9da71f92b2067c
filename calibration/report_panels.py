"""The report's panels for what only some calibrations hold. Each function draws on matplotlib axes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..dsp import SPEED_OF_LIGHT_M_S, ArrayModel, Complexes, Floats, Manifold, unit_vector
from .file.calibration import Calibration, Response
from .file.stored import to_db
from .solvers.gating import gated_paths_m

Panels = Callable[[Any, Any, Calibration, Response], None]
"""Draws one row of the report, on its left and right axes."""

_MOST_IN_A_LEGEND = 10


def further_rows(calibration: Calibration) -> Iterator[Panels]:
    """A row for each further thing that was measured."""
    if len(calibration.responses) > 1:
        yield _against_frequency
    if calibration.states is not None:
        yield _phase_states
        yield _gain_states
    if calibration.responses[0].coupling is not None:
        yield _coupling_and_positions
        yield _element_patterns
    gated = calibration.reference is not None and calibration.reference.echoes_db is not None
    if gated or calibration.channel_delays_s is not None:
        yield _echoes_and_delays


def azimuth_reach_deg(array: ArrayModel, frequency_hz: float) -> int:
    """How far to either side of boresight a plot of `array` runs."""
    return 180 if Manifold(array, frequency_hz).field.shape in ("ring", "volume") else 90


def _curves(plot: Any, x: Floats, curves: Floats, names: list[str], **labels: str) -> None:
    """One line for each row of `curves`."""
    for curve, name in zip(curves, names, strict=True):
        plot.plot(x, curve, linewidth=1, label=name)
    plot.set(**labels)
    if len(names) <= _MOST_IN_A_LEGEND:
        plot.legend(fontsize=6, ncols=4, title="element", title_fontsize=6)


def _phase_and_gain(
    plots: tuple[Any, Any], x: Floats, values: Complexes, calibration: Calibration, what: str, xlabel: str
) -> None:
    """values: (M, K), drawn for the live elements."""
    values = values[calibration.live]
    names = [str(element) for element in np.flatnonzero(calibration.live)]
    phases_deg = np.degrees(np.unwrap(np.angle(values)))
    _curves(plots[0], x, phases_deg, names, title=f"Phase {what}", xlabel=xlabel, ylabel="degrees")
    _curves(plots[1], x, to_db(values), names, title=f"Gain {what}", xlabel=xlabel, ylabel="dB")


def _against_frequency(left: Any, right: Any, calibration: Calibration, _: Response) -> None:
    frequencies_hz = calibration.frequencies_hz
    gains = np.transpose([calibration.total_gains(hz) for hz in frequencies_hz])
    _phase_and_gain((left, right), frequencies_hz / 1e9, gains, calibration, "error against frequency", "GHz")


def _phase_states(left: Any, right: Any, calibration: Calibration, _: Response) -> None:
    states = calibration.states
    assert states is not None
    order = np.argsort(states.nominal_phases_deg)
    nominal_deg = states.nominal_phases_deg[order]
    errors = states.phases[:, order] * np.exp(-1j * np.radians(nominal_deg))
    names = [str(element) for _, element in states.paths]
    across = "nominal phase, degrees"
    phases_deg = np.angle(errors, deg=True)
    _curves(
        left, nominal_deg, phases_deg, names, title="Phase states: error", xlabel=across, ylabel="degrees"
    )
    _curves(right, nominal_deg, to_db(errors), names, title="Phase states: gain", xlabel=across, ylabel="dB")


def _gain_states(left: Any, right: Any, calibration: Calibration, _: Response) -> None:
    states = calibration.states
    assert states is not None
    order = [k for k in np.argsort(states.nominal_gains) if states.nominal_gains[k] > 0]
    nominal_db = to_db(states.nominal_gains[order])
    gains = states.gains[:, order]
    names = [str(element) for _, element in states.paths]
    across = "nominal gain, dB"
    phases_deg = np.angle(gains, deg=True)
    _curves(left, nominal_db, phases_deg, names, title="Gain states: phase", xlabel=across, ylabel="degrees")
    _curves(
        right,
        nominal_db,
        to_db(gains) - nominal_db,
        names,
        title="Gain states: error",
        xlabel=across,
        ylabel="dB",
    )


def _coupling_and_positions(left: Any, right: Any, calibration: Calibration, response: Response) -> None:
    assert response.coupling is not None
    elements = len(calibration.positions_m)
    image = left.imshow(to_db(response.coupling[:, :elements]), vmin=-50, vmax=0, aspect="auto")
    left.figure.colorbar(image, ax=left, label="dB")
    left.set(title="Mutual coupling", xlabel="from element", ylabel="to element")
    if calibration.sites_m is None or calibration.position_std_m is None:
        right.set_axis_off()
        return
    shifts_mm = 1e3 * (calibration.sites_m[:elements] - calibration.positions_m)
    for axis, name in enumerate("xyz"):
        std_mm = 1e3 * calibration.position_std_m[:, axis]
        right.errorbar(
            np.arange(elements) + 0.15 * (axis - 1), shifts_mm[:, axis], std_mm, fmt="o", label=name
        )
    right.set(title="Position error", xlabel="element", ylabel="mm")
    right.legend(fontsize=6, ncols=3)


def _element_patterns(left: Any, right: Any, calibration: Calibration, response: Response) -> None:
    """Over the azimuths of a sweep, or else over the field of view."""
    frequency_hz = response.frequency_hz
    ideal = ArrayModel(calibration.positions_m)
    reach_deg = azimuth_reach_deg(ideal, frequency_hz)
    swept_deg = [residual.azimuth_deg for residual in response.residuals if calibration.method == "sweep"]
    azimuth_deg = np.linspace(min(swept_deg, default=-reach_deg), max(swept_deg, default=reach_deg), 181)
    directions = unit_vector(azimuth_deg)
    measured = calibration.array(frequency_hz, gains=False).steering(directions, frequency_hz)
    patterns = measured / ideal.steering(directions, frequency_hz)
    _phase_and_gain(
        (left, right), azimuth_deg, patterns, calibration, "of each element's pattern", "azimuth, degrees"
    )


def _echoes_and_delays(left: Any, right: Any, calibration: Calibration, _: Response) -> None:
    reference = calibration.reference
    if reference is None or reference.echoes_db is None:
        left.set_axis_off()
    else:
        paths_m = [echo.delay_s * SPEED_OF_LIGHT_M_S for echo in reference.echoes]
        left.stem([0, *paths_m], [0, *(echo.level_db for echo in reference.echoes)], bottom=-50, basefmt=" ")
        seen_m = gated_paths_m(calibration.frequencies_hz)
        left.axvspan(*seen_m, alpha=0.1, label="gated out")
        left.set(title="Echoes", xlabel="path beyond the direct one, m", ylabel="dB", ylim=(-50, 3))
        left.legend(fontsize=6)
    if calibration.channel_delays_s is None:
        right.set_axis_off()
    else:
        right.plot(1e9 * calibration.channel_delays_s, "o")
        right.set(title="Channel delay", xlabel="channel", ylabel="ns")
        right.locator_params(axis="x", integer=True)
