"""The report on an accuracy test."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...report import GREY, SERIES, Chart, Notes, Report, counted, device_facts, mark_limit, minus_signs
from . import tables
from .figures import LEAST_DETECTED, Accuracy, Evaluation
from .study import Case
from .tables import degrees, percent

# For each field of `Accuracy` that a chart runs along: its setting, its name in a title, and its axis.
_AXES = {
    "azimuth_deg": ("", "azimuth", "True azimuth (°)"),
    "snr_db": ("", "level", "SNR at one element (dB)"),
    "power_dbm": ("", "level", "Generator's power (dBm)"),
    "frequency_hz": ("Carrier", "carrier", "Carrier (GHz)"),
    "dwells": ("Dwells", "dwells", "Dwells in a frame"),
    "channels": ("Channels", "channels", "Channels"),
}
_LEAST_POINTS, _MOST_POINTS = 5, 2000  # of single errors in a chart
_COLUMNS = (
    "False: the frames with a detection where there is no source. Bound: Cramér-Rao's, for ideal hardware. With "
    "errors: the bound for the stated errors of the hardware. Within 2σ: the errors that lie within twice the "
    "deviation which the direction finder gave, ideally 95%."
)


def accuracy_report(evaluation: Evaluation) -> Report:
    """The verdict is on the first alternative at the highest level, and at its worst carrier."""
    limit_deg = evaluation.study.max_error_deg
    worst = _headline(evaluation)
    cases = _at_highest_level(evaluation, worst)
    by_azimuth = tables.azimuth_table([evaluation.by_case[case] for case in cases])
    return Report(
        title="Bearing accuracy",
        subject=evaluation.device,
        verdict=minus_signs(verdict(evaluation)),
        summary=minus_signs(summary(evaluation)),
        passed=None if limit_deg is None else worst.meets(limit_deg),
        facts=dict(_facts(evaluation)) | device_facts(evaluation.setup.conditions),
        time=evaluation.time,
        blocks=[
            replace(tables.overall_table(evaluation), caption=_COLUMNS),
            tables.comparison_table(evaluation),
            tables.sensitivity_table(evaluation),
            Notes("Warnings", list(warnings(evaluation))),
            error_chart(evaluation),
            *_charts(evaluation),
            replace(by_azimuth, caption=minus_signs(_setting(evaluation, worst)) + "."),
            Notes("Method", list(_method(evaluation))),
        ],
    )


def verdict(evaluation: Evaluation) -> str:
    """The result in a few words."""
    row = _headline(evaluation)
    first_deg, *_, last_deg = 2 * [case.azimuth_deg for case in _at_highest_level(evaluation, row)]
    where = f"at {first_deg:zg}°" if first_deg == last_deg else f"from {first_deg:zg}° to {last_deg:zg}°"
    if row.detected < LEAST_DETECTED:
        return f"Found in {'only ' + percent(row.detected) if row.detected else 'none'} of the frames {where}"
    limit_deg = evaluation.study.max_error_deg
    limit = (
        ""
        if limit_deg is None
        else f", {'within' if row.meets(limit_deg) else 'over'} the limit of {limit_deg:g}°"
    )
    return f"RMSE {degrees(row.rmse_deg)} {where}{limit}"


def summary(evaluation: Evaluation) -> str:
    """What supports the verdict."""
    row = _headline(evaluation)
    found = "every source" if evaluation.study.neighbours_deg else "the source"
    share = f"{percent(row.detected)} of {counted(row.trials, 'trial')}"
    text = f"{_setting(evaluation, row)}, {found} was found in {share}."
    if row.rmse_deg is None:
        return text
    bias = degrees(row.bias_deg, "+", row.rmse_deg)
    return f"{text} The mean error was {bias}, and the largest {degrees(row.worst_deg)}."


def warnings(evaluation: Evaluation) -> Iterator[str]:
    """The loop's flags, with the share of all frames that had each."""
    rows = evaluation.overall
    for flag in sorted({flag for row in rows for flag in row.flags}):
        share = np.average([row.flags.get(flag, 0.0) for row in rows], weights=[row.trials for row in rows])
        yield f'{percent(float(share))} of the frames were flagged "{flag.replace("_", " ")}".'


def error_chart(evaluation: Evaluation, limit_deg: float | None = None, where: str = "") -> Chart:
    """The errors behind the verdict, with their bias. limit_deg: on one error. where: ends the title."""
    headline = _headline(evaluation)
    cases = _at_highest_level(evaluation, headline)

    def draw(axes: Any) -> None:
        points = [
            (case.azimuth_deg, error_deg)
            for case in cases
            for error_deg in evaluation.errors_deg(case)[: max(_MOST_POINTS // len(cases), 1)]
        ]
        if len(points) < _LEAST_POINTS:
            return
        if len(cases) == 1:
            axes.hist([error_deg for _, error_deg in points], "sqrt", rwidth=0.9)
            axes.locator_params(axis="y", integer=True)
        else:
            rows = [evaluation.by_case[case] for case in cases]
            azimuths_deg, *band_deg = (
                _values(rows, key) for key in ("azimuth_deg", "bias_low_deg", "bias_high_deg")
            )
            axes.axhline(0, color=GREY, linewidth=0.6)
            axes.plot(*zip(*points, strict=True), ".", color=GREY, alpha=0.5, ms=6, mew=0, label="One frame")
            axes.plot(azimuths_deg, _values(rows, "bias_deg"), color=SERIES[0], linewidth=1.2, label="Bias")
            axes.fill_between(
                azimuths_deg, *band_deg, color=SERIES[0], alpha=0.15, lw=0, label="Its 95% interval"
            )
        if limit_deg is not None:
            mark_limit(axes, -limit_deg, limit_deg, upright=len(cases) == 1)

    labels = ("Error (°)", "Bearings") if len(cases) == 1 else (_AXES["azimuth_deg"][2], "Error (°)")
    caption = minus_signs(_setting(evaluation, headline)) + "."
    return Chart(f"Error of each bearing{where}", draw, *labels, wide=True, caption=caption)


def _charts(evaluation: Evaluation) -> list[Chart]:
    """The RMSE along whatever was varied. Other carriers and levels are left out where they would crowd it."""
    study = evaluation.study
    headline = _headline(evaluation)
    highest = _highest_level(evaluation)
    at_highest = [row for key, row in evaluation.pooled.items() if key[2] == highest]
    crowded = len(at_highest) > len(SERIES) / 2

    def shown(rows: Sequence[Accuracy]) -> list[Accuracy]:
        return [row for row in rows if not crowded or row.frequency_hz == headline.frequency_hz]

    by_azimuth = shown([row for case, row in evaluation.by_case.items() if case.level == highest])
    level = "power_dbm" if study.power_dbm and not study.snr_db else "snr_db"
    along = {"azimuth_deg": by_azimuth, level: shown(evaluation.overall) if highest is not None else []}
    along |= {"frequency_hz": at_highest, "dwells": shown(at_highest), "channels": shown(at_highest)}
    carrier = (
        f"Carrier: {tables.SETTINGS['Carrier'](headline)}." if crowded and len(study.carriers_hz) > 1 else ""
    )
    charts = []
    for x, rows in along.items():
        if len({getattr(row, x) for row in rows}) < 2:
            continue
        _, name, x_label = _AXES[x]
        caption = "" if x == level else minus_signs(f"At {tables.level(headline)}. ")
        caption = (caption + carrier * (x != "frequency_hz")).strip()
        draw = partial(_draw_rmse, rows=rows, x=x, limit_deg=study.max_error_deg)
        shown_names = [name for name, curve in _curves(rows, x).items() if any(map(_is_shown, curve))]
        whose = f" The bounds are for {shown_names[0]}." if any(shown_names) else ""
        bars = f"{caption} Bars are 95% intervals.{whose}".strip()
        charts.append(Chart(f"RMSE against {name}", draw, x_label, "RMSE (°)", caption=bars))
        if x == level or min(row.detected for row in rows) < LEAST_DETECTED:
            draw = partial(_draw_detection, rows=rows, x=x)
            charts.append(Chart(f"Detection against {name}", draw, x_label, "Frames (%)", caption=caption))
    if len(charts) % 2:
        charts[0] = replace(charts[0], wide=True)
    return charts


def _is_shown(row: Accuracy) -> bool:
    """Where the source is mostly missed a curve is left open, since the RMSE of the rest would mislead."""
    return row.detected >= 0.5


def _draw_rmse(axes: Any, rows: Sequence[Accuracy], x: str, limit_deg: float | None) -> None:
    bounded = None  # the first curve that shows
    for (name, curve), colour in zip(_curves(rows, x).items(), SERIES, strict=False):
        places = np.where(list(map(_is_shown, curve)), _values(curve, x), np.nan)
        if np.isfinite(places).any():
            axes.plot(
                places, _values(curve, "rmse_deg"), ".-", color=colour, linewidth=1.2, label=name or "RMSE"
            )
            axes.vlines(
                places, _values(curve, "rmse_low_deg"), _values(curve, "rmse_high_deg"), colour, lw=0.8
            )
            bounded = bounded or (places, curve)
    if bounded is None:
        return
    places, curve = bounded
    ideal, hybrid = _values(curve, "bound_deg"), _values(curve, "bound_with_model_error_deg")
    places = np.where(ideal < tables.HALF_TURN_DEG, places, np.nan)
    if not np.allclose(ideal, hybrid, equal_nan=True):
        axes.plot(places, hybrid, "--", color=GREY, linewidth=1, label="Bound with errors")
    axes.plot(places, ideal, ":", color=GREY, linewidth=1.2, label="Bound")
    if limit_deg is not None:
        mark_limit(axes, limit_deg)
    axes.set_yscale("log")
    _mark_counts(axes, rows, x)


def _draw_detection(axes: Any, rows: Sequence[Accuracy], x: str) -> None:
    curves = _curves(rows, x)
    for (name, curve), colour in zip(curves.items(), SERIES, strict=False):
        axes.plot(
            _values(curve, x), 100 * _values(curve, "detected"), ".-", color=colour, label=name or "Detected"
        )
        false = 100 * _values(curve, "false_alarms")
        axes.plot(
            _values(curve, x), false, ":", color=colour if name else GREY, label=None if name else "False"
        )
    if len(curves) > 1:
        axes.plot([], [], ":", color=GREY, label="With a false detection")
    axes.set_ylim(-4, 104)
    _mark_counts(axes, rows, x)


def _mark_counts(axes: Any, rows: Sequence[Accuracy], x: str) -> None:
    if x in ("dwells", "channels"):
        axes.set_xticks(sorted(set(_values(rows, x))))


def _curves(rows: Sequence[Accuracy], x: str) -> dict[str, list[Accuracy]]:
    """The rows of each curve along `x`, under the settings that tell the curves apart."""
    settings = [name for name in tables.varied(rows) if name != _AXES[x][0]]
    curves = defaultdict(list)
    for row in rows:
        curves[tables.label(row, settings)].append(row)
    return {name: sorted(curve, key=lambda row: getattr(row, x)) for name, curve in curves.items()}


def _values(rows: Sequence[Accuracy], name: str) -> Any:
    """A field of each row, with NaN for None and carriers in gigahertz."""
    return np.array([getattr(row, name) for row in rows], float) / (1e9 if name == "frequency_hz" else 1)


def _highest_level(evaluation: Evaluation) -> float | None:
    return max((case.level for case in evaluation.trials if case.level is not None), default=None)


def _headline(evaluation: Evaluation) -> Accuracy:
    first, highest = next(iter(evaluation.trials)).alternative, _highest_level(evaluation)
    rows = [row for key, row in evaluation.pooled.items() if (key[0], key[2]) == (first, highest)]
    return max(rows, key=lambda row: (max(LEAST_DETECTED - row.detected, 0), row.rmse_deg or 0))


def _at_highest_level(evaluation: Evaluation, headline: Accuracy) -> list[Case]:
    """The cases that were pooled in `headline`."""
    key = next(key for key, row in evaluation.pooled.items() if row is headline)
    return [case for case in evaluation.trials if case[:3] == key]


def _setting(evaluation: Evaluation, row: Accuracy) -> str:
    """The start of a sentence on `row`."""
    name = tables.label(row, tables.varied(evaluation.overall))
    at = "On this bench" if row.snr_db is None else f"At {tables.level(row)}"
    return f"{at} ({name})" if name else at


def _facts(evaluation: Evaluation) -> Iterator[tuple[str, str]]:
    setup = evaluation.setup
    rows = evaluation.overall
    if evaluation.device != setup.name:
        yield "Bench", setup.name
    yield "Calibration", evaluation.calibration or "none"
    yield "Array", f"{setup.array.elements} elements"
    for name, column in tables.SETTINGS.items():
        if name == "Design" and setup.network is None:  # it had no Φ to choose
            continue
        values = list(dict.fromkeys(map(column, rows)))
        yield (
            name,
            ", ".join(values) if len(values) < 5 else f"{values[0]} to {values[-1]}, {len(values)} in all",
        )
    if offsets_deg := evaluation.study.neighbours_deg:
        yield (
            "Other sources",
            ", ".join(f"{offset_deg:+g}°" for offset_deg in offsets_deg) + " from the first",
        )


def _method(evaluation: Evaluation) -> Iterator[str]:
    yield evaluation.method
    yield (
        "A source counts as found if a detection lies within half a beamwidth of it. Any other detection is false, "
        "unless it is marked as an echo. Errors are those of single frames in azimuth, with no tracking, over the "
        "sources that were found."
    )
    yield (
        "The bounds hold for the settings that were used, and a Gaussian signal of the source's bandwidth. The "
        "bound with errors holds on average over boards, so one board can beat it."
    )
    if len(evaluation.study.alternatives) > 1:
        yield "All alternatives ran behind the same signal processing, and are compared trial by trial."
    yield "This test claims conformance with no standard."
