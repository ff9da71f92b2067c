"""Showing the progress and the result of `calibrate`, as text or as a JSON line."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np
from rich import progress as bars

from ...calibration import Calibration, Check, Progress
from ...calibration.file.stored import to_db
from ...calibration.notes import coupling_db, reference_notes
from ...dsp.intervals import rms
from ...report import counted
from .console import plain_console


class Display:
    """Results go to standard output, unless that is kept for JSON. Notes and progress go to standard error."""

    def __init__(self, json_lines: bool) -> None:
        self._json = json_lines
        self._out = plain_console(stderr=json_lines)
        self._err = plain_console(stderr=True)

    def say(self, text: str) -> None:
        self._out.print(text, soft_wrap=True)

    def note(self, text: str) -> None:
        self._err.print(text, soft_wrap=True)

    @contextmanager
    def progress(self) -> Iterator[Progress]:
        """Bars on a terminal. In a log, a line for each quarter."""
        columns = bars.TextColumn("{task.description}"), bars.BarColumn(), bars.MofNCompleteColumn()
        live = bars.Progress(*columns, bars.TimeRemainingColumn(), console=self._err)
        tasks: dict[str, bars.TaskID] = {}
        quarters: dict[str, int] = {}

        def draw(step: str, done: int, total: int) -> None:
            if step not in tasks:
                tasks[step] = live.add_task(step, total=total)
            live.update(tasks[step], completed=done)

        def log(step: str, done: int, total: int) -> None:
            if 4 * done // total > quarters.get(step, 0):
                quarters[step] = 4 * done // total
                self.note(f"{step}: {done} of {total}")

        if not self._err.is_terminal:
            yield log
            return
        with live:
            yield draw

    def calibration(self, calibration: Calibration, path: Path | None, command: str = "track") -> None:
        if self._json:
            print(json.dumps(calibration.to_json(), allow_nan=False))
        self.say("\n".join(_described(calibration)))
        for warning in calibration.warnings:
            self.note(f"warning: {warning}")
        if path is not None:
            self.say(f"Wrote {path}. Use it with: sparsebeam {command} SOURCE --calibration {path}")

    def check(self, found: Check) -> None:
        if self._json:
            line = asdict(found) | {"holds": found.holds, "time": found.time and found.time.isoformat()}
            print(json.dumps(line, default=np.ndarray.tolist, allow_nan=False))
        self.say("\nelement   change of phase and gain")
        for element, (phase_deg, gain_db) in enumerate(zip(found.phase_deg, found.gain_db, strict=True)):
            change = "has died" if element in found.died else f"{phase_deg:+z7.2f}°  {gain_db:+z6.2f} dB"
            self.say(f"{element:7d}   {change}")
        self.say(
            f"\nThe change is {found.change_deg:.2f}° RMS, against a limit of {found.limit_deg:.2f}°. "
            f"It moves this source's bearing by {found.pointing_deg:+z.2f}°."
        )
        for difference in found.differences:
            self.say(f"Conditions differ: {difference}.")
        advice = "no longer holds. After a restart or retune, use --renew; otherwise calibrate again."
        self.say(f"The calibration {'holds.' if found.holds else advice}")


def _described(calibration: Calibration) -> Iterator[str]:
    response = calibration.middle_response
    total = calibration.total_gains(response.frequency_hz)
    board = "" if calibration.device is None else f" of {calibration.device}"
    yield f"\nErrors{board} at {response.frequency_hz / 1e9:.6g} GHz, each element with its receiver:"
    yield "element  channel          phase               gain"
    for n, channel in enumerate(calibration.element_channels):
        phase = f"{np.angle(total[n], deg=True):+z8.2f}° ± {response.phase_std_deg[n]:4.2f}°"
        gain = f"{to_db(total)[n]:+z6.2f} ± {response.gain_std_db[n]:4.2f} dB"
        yield f"{n:7d} {channel:8d}  " + (
            "    dead" if n in calibration.dead_elements else f"{phase}  {gain}"
        )
    yield ""
    if calibration.dead_elements:
        yield f"Dead, counting from 0: element {', '.join(map(str, calibration.dead_elements))}. Check the path."
    if residuals := [residual.residual_deg for r in calibration.responses for residual in r.residuals]:
        yield (
            f"Residual of the fit: {rms(residuals):.2f}° RMS, over "
            f"{counted(len(response.residuals), 'direction')} and {counted(len(calibration.responses), 'carrier')}."
        )
    if (strongest_db := coupling_db(calibration)) is not None:
        yield f"Coupling reaches {strongest_db:.1f} dB."
    elif response.coupling is not None:
        yield "The elements' patterns were fitted together with any coupling, which cannot be told from them."
    if (
        strongest_db is not None
        and calibration.sites_m is not None
        and calibration.position_std_m is not None
    ):
        moved_m = np.linalg.norm(calibration.sites_m[: len(total)] - calibration.positions_m, axis=1).max()
        std_m = np.median(calibration.position_std_m[:, :2])
        yield f"Elements stand up to {1e3 * moved_m:.2f} mm off (± {1e3 * std_m:.2f} mm)."
    if (states := calibration.states) is not None:
        errors = np.log(states.phases * np.exp(-1j * np.radians(states.nominal_phases_deg)))
        yield (
            f"Phase states err by {np.degrees(errors.imag.std()):.2f}° and {to_db(np.exp(errors.real.std())):.2f} dB "
            f"RMS. The lowest gain state lets up to {to_db(states.gains[:, states.nominal_gains.argmin()]).max():.0f} "
            "dB through."
        )
    if calibration.channel_delays_s is not None:
        delays = ", ".join(f"{1e9 * delay_s:z.1f}" for delay_s in calibration.channel_delays_s)
        yield f"The channels are late by {delays} ns."
    yield from reference_notes(calibration)
    if calibration.method == "self":
        yield "A phase slope across the array is the same as a turn of all sources, so it was left as it was."
    error = calibration.model_error
    yield (
        f"Model error for the estimator: {error.phase_deg:.2f}° and {error.gain_db:.2f} dB per setting, "
        f"{error.element_phase_deg:.2f}° and {error.element_gain_db:.2f} dB per element."
    )
