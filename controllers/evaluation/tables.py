"""An accuracy test's figures in words, for the terminal and the report alike."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from ...report import Flagged, Table
from .figures import LEAST_DETECTED, Accuracy, Evaluation
from .study import Alternative

Column = Callable[[Accuracy], str]

HALF_TURN_DEG = 180
NO_FIGURE = "\N{EN DASH}"
SETTINGS: Mapping[str, Column] = {
    "Design": lambda row: row.design,
    "Estimator": lambda row: row.estimator,
    "Dwells": lambda row: str(row.dwells),
    "Channels": lambda row: str(row.channels),
    "Carrier": lambda row: f"{row.frequency_hz / 1e9:.6g} GHz",
}
_LEVELS: Mapping[str, Column] = {
    "Power": lambda row: "" if row.power_dbm is None else f"{row.power_dbm:zg} dBm",
    "SNR": lambda row: NO_FIGURE if row.snr_db is None else f"{row.snr_db:zg} dB",
}


def degrees(value_deg: float | None, sign: str = "", finest_deg: float | None = None) -> str:
    """With the decimals that show two digits of `finest_deg`, or of the value itself, but at most three digits."""
    if value_deg is None:
        return NO_FIGURE
    if value_deg > HALF_TURN_DEG:  # as a bound is where the array is blind
        return f"> {HALF_TURN_DEG}°"
    decimals = min(_decimals(finest_deg or value_deg), _decimals(value_deg) + 1)
    return f"{value_deg:{sign}z.{max(decimals, 0)}f}°"


def _decimals(value: float) -> int:
    """Those that show two digits."""
    return 1 - math.floor(math.log10(max(abs(float(f"{value:.2g}")), 1e-5)))


def percent(share: float | None) -> str:
    """Only all is 100%, and only none is 0%."""
    if share is None:
        return NO_FIGURE
    return f"{min(max(share, 0.001), 0.999):.1%}" if 0 < min(share, 1 - share) < 0.01 else f"{share:.0%}"


def varied(rows: Iterable[Accuracy]) -> dict[str, Column]:
    """The settings that differ among `rows`."""
    rows = list(rows)
    return {name: column for name, column in SETTINGS.items() if len(set(map(column, rows))) > 1}


def label(row: Accuracy, settings: Iterable[str]) -> str:
    """Those settings of `row` in a few words, such as "sweep, 128 dwells"."""
    nouns = {"Dwells": " dwell" + "s" * (row.dwells != 1), "Channels": " channel" + "s" * (row.channels != 1)}
    return ", ".join(SETTINGS[name](row) + nouns.get(name, "") for name in settings)


def level(row: Accuracy) -> str:
    power, snr = (column(row) for column in _LEVELS.values())
    return f"{power} (an SNR of {snr})" if power else f"an SNR of {snr}"


def overall_table(evaluation: Evaluation) -> Table:
    """A row for each alternative, carrier and level."""
    rows = [evaluation.pooled[key] for key in _by_alternative(evaluation)]
    several = len(evaluation.trials) > len(rows)
    return _table("Accuracy" + " over all azimuths" * several, _heading(evaluation) | _figures(rows), rows)


def azimuth_table(rows: Sequence[Accuracy]) -> Table:
    """For `rows` that differ only in azimuth."""
    columns: dict[str, Column] = {
        "Azimuth": lambda row: f"{row.azimuth_deg:+zg}°" if row.azimuth_deg else "0°",
        "Trials": lambda row: str(row.trials),
        "Bias": lambda row: degrees(row.bias_deg, "+", _finest_deg(rows, "rmse_deg")),
    }
    columns |= {name: column for name, column in _figures(rows).items() if name != "Within 2σ"}
    return _table("Accuracy at each azimuth", columns, rows if len(rows) > 1 else [])


def comparison_table(evaluation: Evaluation) -> Table:
    """Each alternative's RMSE over the first one's, on the same trials."""
    first_alternative = next(iter(evaluation.pooled))[0]
    rows = [evaluation.pooled[key] for key in _by_alternative(evaluation) if key[0] != first_alternative]
    first = label(evaluation.overall[0], [name for name in varied(evaluation.overall) if name != "Carrier"])
    columns = _heading(evaluation)
    columns["Ratio of RMSE"] = lambda row: NO_FIGURE if row.rmse_ratio is None else f"{row.rmse_ratio:.2f}"
    columns["95% interval"] = lambda row: _span(row.rmse_ratio_low, row.rmse_ratio_high, "{:.2f}".format)
    columns["Finding"] = _finding
    return _table(f"Against {first}", columns, rows)


def sensitivity_table(evaluation: Evaluation) -> Table:
    """The least level that meets the study's error, where it states one and steps the level."""
    limit_deg = evaluation.study.max_error_deg
    levels = {level for *_, level in evaluation.pooled if level is not None}
    if limit_deg is None or len(levels) < 2:
        return Table("", (), ())
    settings = {name: column for name, column in _heading(evaluation).items() if name not in _LEVELS}
    rows = []
    for which, least in evaluation.sensitivity(limit_deg).items():
        weakest = evaluation.pooled[(*which, min(levels))]
        cells = [column(weakest) for column in settings.values()]
        if least is None:
            rows.append([*cells, "", Flagged("not met"), NO_FIGURE, NO_FIGURE])
        else:
            found = [column(least) for column in _LEVELS.values()]
            found = [f"≤ {text}" if text and least is weakest else text for text in found]
            rows.append([*cells, *found, percent(least.detected), degrees(least.rmse_deg)])
    columns = [*settings, "Least power", "Least SNR", "Detected", "RMSE"]
    return Table(f"Least level for an RMSE of {limit_deg:g}°", columns, rows)


def _heading(evaluation: Evaluation) -> dict[str, Column]:
    """The columns that tell rows apart. Several settings share one, so that a table fits the page."""
    rows = evaluation.overall
    columns = settings = varied(rows)
    if len(settings) > 1:
        columns = {"Setting": lambda row: label(row, settings)}
    stepped = len({level for *_, level in evaluation.pooled}) > 1
    return columns | (dict(_LEVELS) if stepped or not settings else {})


def _by_alternative(evaluation: Evaluation) -> list[tuple[Alternative, float, float | None]]:
    order = list(dict.fromkeys(alternative for alternative, *_ in evaluation.pooled))
    return sorted(evaluation.pooled, key=lambda key: (order.index(key[0]), key[1], key[2] or 0))


def _finest_deg(rows: Sequence[Accuracy], name: str) -> float | None:
    return min(filter(None, (getattr(row, name) for row in rows)), default=None)


def _figures(rows: Sequence[Accuracy]) -> dict[str, Column]:
    """The angles of a column have equally many decimals."""
    error = partial(degrees, finest_deg=_finest_deg(rows, "rmse_deg"))
    bound = partial(degrees, finest_deg=_finest_deg(rows, "bound_deg"))
    return {
        "Detected": lambda row: (Flagged if row.detected < LEAST_DETECTED else str)(percent(row.detected)),
        "False": lambda row: percent(row.false_alarms),
        "RMSE": lambda row: error(row.rmse_deg),
        "95% interval": lambda row: _span(row.rmse_low_deg, row.rmse_high_deg, error),
        "In elevation": lambda row: "" if row.elevation_rmse_deg is None else error(row.elevation_rmse_deg),
        "Bound": lambda row: bound(row.bound_deg),
        "With errors": lambda row: bound(row.bound_with_model_error_deg),
        "Within 2σ": lambda row: percent(row.within_two_std),
    }


def _finding(row: Accuracy) -> str:
    if row.detected < LEAST_DETECTED:
        return Flagged(f"misses {percent(1 - row.detected)}")
    if row.rmse_ratio_low is None or row.rmse_ratio_high is None:
        return "too few trials"
    return (
        "worse" if row.rmse_ratio_low > 1 else "better" if row.rmse_ratio_high < 1 else "no clear difference"
    )


def _span(low: float | None, high: float | None, text: Callable[[float], str]) -> str:
    return NO_FIGURE if low is None or high is None else f"{text(low).rstrip('°')}\N{EN DASH}{text(high)}"


def _table(title: str, columns: Mapping[str, Column], rows: Sequence[Accuracy]) -> Table:
    return Table(title, list(columns), [[column(row) for column in columns.values()] for row in rows])
