"""Many calibrations side by side: boards against one another, or one board against time or temperature."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..dsp import Complexes, Floats, InputError, Integers, unit_vector
from .file.calibration import Calibration
from .file.stored import to_db
from .outliers import Deviations, deviations

FALSE_ALARM = 0.01
"""At most this chance that anything is named among sound boards, whose errors are normal."""

Quantity = Literal["phase_deg", "gain_db"]
QUANTITIES: tuple[Quantity, ...] = ("phase_deg", "gain_db")
_LEAST_LIMITS = {"phase_deg": 1.0, "gain_db": 0.15}  # a smaller change does no harm, however certain it is

Source = Calibration | str | Path


@dataclass(frozen=True)
class Outlier:
    """One element or channel, counted from 0, that is beyond its limit. A dead element has no figures."""

    part: Literal["element", "channel"]
    number: int
    quantity: Quantity | Literal["dead"]
    deviation: float | None = None
    limit: float | None = None


@dataclass(frozen=True, eq=False)
class Compared:
    """One calibration against its reference.

    name: its file's, or else its place among those given. board: the board's name, if the calibration has one.
    position: its value of what the comparison is ordered by. Time is in hours from the first calibration.
    phase_deg, gain_db: (M,), each element's deviation against the others of its channel. NaN where it is dead.
    """

    name: str
    board: str | None
    calibration: Calibration = field(repr=False)
    position: float | None
    is_reference: bool = False
    phase_deg: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    gain_db: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    outliers: tuple[Outlier, ...] = ()

    def rms(self, quantity: Quantity) -> float:
        """Over the live elements."""
        values = getattr(self, quantity)
        return float(np.sqrt(np.nansum(values**2) / max(np.isfinite(values).sum(), 1)))


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`.

    against: "golden", "median" or "first". by: what the rows are ordered by, if anything.
    limits: on an element's deviation, by quantity. One is infinite if the calibrations are too few to set it.
    given: the quantities whose limit the user gave. The others follow from the scatter.
    """

    rows: tuple[Compared, ...]
    frequency_hz: float
    against: str
    by: str | None
    limits: dict[Quantity, float]
    given: tuple[Quantity, ...]

    @property
    def outliers(self) -> list[tuple[Compared, Outlier]]:
        return [(row, outlier) for row in self.rows for outlier in row.outliers]

    @property
    def passed(self) -> bool | None:
        """Whether there is no outlier, or None if the user gave no limit."""
        return not self.outliers if self.given else None

    @property
    def series(self) -> list[Compared]:
        """The rows of the one board that is followed along `by`. It is empty if there are several boards."""
        rows = [row for row in self.rows if row.position is not None]
        return rows if len({row.board for row in rows}) == 1 else []

    def trend(self, quantity: Quantity) -> Floats | None:
        """(M,): each element's least-squares slope along `series`, for each unit of `by`, or for each hour."""
        positions = np.array([row.position for row in self.series], float)
        if len(set(positions)) < 2:
            return None
        values = np.array([getattr(row, quantity) for row in self.series])
        centred = positions - positions.mean()
        return np.asarray(centred @ values / (centred @ centred))

    def to_dicts(self) -> Iterator[dict[str, Any]]:
        """The lines that `sparsebeam compare --json` prints."""
        trends = {quantity: self.trend(quantity) for quantity in QUANTITIES}
        for row in self.rows:
            time = row.calibration.time
            yield {
                "file": row.name,
                "device": row.board,
                "time": time and time.isoformat(timespec="seconds"),
                "notes": row.calibration.notes,
                "sensors": row.calibration.sensors,
                "frequency_hz": self.frequency_hz,
                "reference": row.is_reference,
                **{quantity: _plain(getattr(row, quantity)) for quantity in QUANTITIES},
                **{f"rms_{quantity}": row.rms(quantity) for quantity in QUANTITIES},
                **{f"limit_{quantity}": _plain([limit])[0] for quantity, limit in self.limits.items()},
                **{f"trend_{name}": _plain(slopes) for name, slopes in trends.items() if slopes is not None},
                "outliers": [asdict(outlier) for outlier in row.outliers],
            }


def compare(
    calibrations: Iterable[Source],
    against: Source | None = None,
    *,
    by: str | None = None,
    frequency_hz: float | None = None,
    max_phase_deg: float | None = None,
    max_gain_db: float | None = None,
) -> Comparison:
    """Compare calibrations of one kind of array, and name the elements and channels that stand out.

    against: a golden calibration; "median", of all; or "first", each board's own first calibration. By default
      "first" if each of several boards comes more than once, or one board comes with `by`, and else "median".
    by: "time", or the name of a note or a sensor, such as "temperature_c".
    frequency_hz: by default the middle one of the carriers that all were measured at.
    max_phase_deg, max_gain_db: limits on an element, in place of those that the scatter sets.
    """
    maxima = zip(QUANTITIES, (max_phase_deg, max_gain_db), strict=True)
    given = {quantity: limit for quantity, limit in maxima if limit is not None}
    if not all(0 < limit < math.inf for limit in given.values()):
        raise InputError("a limit must be a number above 0")
    golden = None if isinstance(against, str) and against in ("median", "first") else against
    rows = _ordered(_loaded(calibrations, golden), by, golden is not None)
    frequency_hz = _common_carrier(rows, frequency_hz)
    mode = "golden" if golden is not None else str(against or _default_reference(rows, by))
    references = _references(rows, mode)
    found = _Findings(rows, references, frequency_hz, given)
    rows = [
        replace(
            row,
            is_reference=references is not None and bool(references[k] == k),
            phase_deg=found.values["phase_deg"][k],
            gain_db=found.values["gain_db"][k],
            outliers=tuple(found.outliers[k]),
        )
        for k, row in enumerate(rows)
    ]
    return Comparison(tuple(rows), frequency_hz, mode, by, found.limits, tuple(given))


class _Findings:
    """The deviations (K, M) and the limit of each quantity, and the outliers of each row."""

    def __init__(
        self,
        rows: Sequence[Compared],
        references: Integers | None,
        frequency_hz: float,
        given: dict[Quantity, float],
    ) -> None:
        calibrations = [row.calibration for row in rows]
        channels, groups = np.unique(calibrations[0].element_channels, return_inverse=True)
        if len(channels) == len(groups):  # each element has its own receiver, and cannot be told from it
            groups = 0 * groups
        self._references = references
        boards = [row.board for row in rows]
        own = boards if references is None else [boards[k] for k in references]
        self._repeats = (
            None not in boards and own == boards and (references is not None or len(set(boards)) == 1)
        )
        # Bonferroni's bound, over both quantities of every element and channel.
        self._tail = FALSE_ALARM / (2 * len(rows) * (len(groups) + groups.max()))
        self.values: dict[Quantity, Floats] = {}
        self.limits: dict[Quantity, float] = {}
        self.outliers = [[Outlier("element", n, "dead") for n in each.dead_elements] for each in calibrations]

        gains = np.array([_measured_gains(each, frequency_hz) for each in calibrations])
        live = np.array([each.live for each in calibrations])
        for quantity, values in zip(QUANTITIES, (np.angle(gains, deg=True), to_db(gains)), strict=True):
            circular = quantity == "phase_deg"
            stds = self._stds(np.array([_stated_stds(each, frequency_hz, circular) for each in calibrations]))
            elements = deviations(np.where(live, values, np.nan), groups, references, circular=circular)
            self.values[quantity] = elements.values
            self.limits[quantity] = self._judge("element", quantity, elements, stds, given.get(quantity))
            if groups.any():
                together = np.zeros(len(channels), int)
                receivers = deviations(elements.offsets, together, references, circular=circular)
                self._judge(
                    "channel", quantity, receivers, np.median(stds, axis=1, keepdims=True), None, channels
                )

    def _stds(self, stated: Floats) -> Floats:
        """(K, M): of a deviation, from those of each calibration."""
        return stated if self._references is None else np.hypot(stated, stated[self._references])

    def _judge(
        self,
        part: Literal["element", "channel"],
        quantity: Quantity,
        found: Deviations,
        stds: Floats,
        given: float | None,
        numbers: Integers | None = None,
    ) -> float:
        """Note the outliers, and return the limit."""
        typical_std = float(np.median(stds))
        limit = given or max(found.limit(self._tail, typical_std, self._repeats), _LEAST_LIMITS[quantity])
        for k, n in np.argwhere(np.abs(found.values) > limit):
            # One calibration may be much noisier than the rest, and say so.
            std = float(np.broadcast_to(stds, found.values.shape)[k, n])
            if given or abs(found.values[k, n]) > found.limit(self._tail, std, self._repeats):
                number = int(n if numbers is None else numbers[n])
                self.outliers[k].append(Outlier(part, number, quantity, float(found.values[k, n]), limit))
        return limit


def _measured_gains(calibration: Calibration, frequency_hz: float) -> Complexes:
    """(M,). From one direction, coupling may be fitted on one board and left in the gains of the next."""
    residuals = calibration.at(frequency_hz).residuals
    toward = (
        unit_vector(residuals[0].azimuth_deg, residuals[0].elevation_deg) if len(residuals) == 1 else None
    )
    return calibration.total_gains(frequency_hz, toward)


def _stated_stds(calibration: Calibration, frequency_hz: float, of_phase: bool) -> Floats:
    response = calibration.at(frequency_hz)
    error = calibration.model_error
    if of_phase:
        return np.maximum(response.phase_std_deg, error.element_phase_deg)
    return np.maximum(response.gain_std_db, error.element_gain_db)


def _loaded(sources: Iterable[Source], golden: Source | None) -> list[Compared]:
    """The golden one comes first. A file that is given twice counts once, and a folder stands for its files."""
    if isinstance(sources, Calibration | str | Path):
        sources = [sources]
    rows: dict[object, Compared] = {}
    for source in [*([] if golden is None else [golden]), *(each for s in sources for each in _within(s))]:
        if isinstance(source, Calibration):
            key: object = id(source)
            name = "golden" if source is golden else f"#{len(rows) + (golden is None)}"
        else:
            key, name = os.path.realpath(source), str(source)
        if key not in rows:
            calibration = source if isinstance(source, Calibration) else Calibration.load(source)
            rows[key] = Compared(name, calibration.board, calibration, None)
    if len(rows) < 2:
        raise InputError("a comparison needs two or more different calibrations")
    first, *others = rows.values()
    for row in others:
        if _layout(row.calibration) != _layout(first.calibration):
            raise InputError(
                f"{row.name} is of another array than {first.name}: their elements or channels differ. "
                "Compare each kind of array by itself"
            )
    return list(rows.values())


def _within(source: Source) -> list[Source]:
    is_folder = not isinstance(source, Calibration) and Path(source).is_dir()
    return [*sorted(Path(str(source)).glob("*.json"))] if is_folder else [source]


def _layout(calibration: Calibration) -> object:
    """Equal for arrays of one kind. Positions count to 0.1 mm."""
    positions_m = calibration.positions_m - calibration.positions_m[0]
    return calibration.element_channels, np.round(positions_m, 4).tolist()


def _ordered(rows: list[Compared], by: str | None, has_golden: bool) -> list[Compared]:
    if by is None:
        return rows
    positions = [_position(row.calibration, by) for row in rows]
    for row, position in list(zip(rows, positions, strict=True))[has_golden:]:
        if position is None:
            readings = row.calibration.sensors | row.calibration.notes
            known = [key for key in ("time", *readings) if _position(row.calibration, key) is not None]
            raise InputError(
                f"{row.name} has no number for {by!r}: "
                + (f"order by {' or '.join(known)}, or " if known else "")
                + ("leave that file out" if by == "time" else f"store one with calibrate --note {by}=VALUE")
            )
    start = min(p for p in positions if p is not None) if by == "time" else 0.0
    rows = [
        replace(row, position=None if p is None else p - start)
        for row, p in zip(rows, positions, strict=True)
    ]
    if has_golden and rows[0].board != rows[1].board:  # it is then no part of the board's history
        rows[0] = replace(rows[0], position=None)
    return rows[:has_golden] + sorted(rows[has_golden:], key=lambda row: row.position or 0.0)


def _position(calibration: Calibration, by: str) -> float | None:
    """A note goes before a sensor of the same name."""
    if by == "time":
        return None if calibration.time is None else calibration.time.timestamp() / 3600
    value = calibration.notes.get(by, calibration.sensors.get(by))
    return None if value is None or isinstance(value, str) else float(value)


def _common_carrier(rows: Sequence[Compared], wanted_hz: float | None) -> float:
    measured_hz = sorted({hz for row in rows for hz in row.calibration.frequencies_hz.tolist()})
    candidates = measured_hz if wanted_hz is None else [wanted_hz]
    for row in rows:
        candidates = [hz for hz in candidates if row.calibration.covers(hz)]
        if not candidates:
            measured = " to ".join(
                dict.fromkeys(f"{hz / 1e9:.6g}" for hz in row.calibration.frequencies_hz[[0, -1]])
            )
            other = "the carrier of those before it" if wanted_hz is None else f"{wanted_hz / 1e9:.6g} GHz"
            raise InputError(
                f"{row.name} was measured at {measured} GHz, and not at {other}: compare calibrations of one carrier"
            )
    return float(candidates[len(candidates) // 2])


def _default_reference(rows: Sequence[Compared], by: str | None) -> str:
    counts = Counter(row.board for row in rows)
    if len(counts) == 1:
        return "first" if by is not None or len(rows) == 2 else "median"
    return "first" if min(counts.values()) > 1 and None not in counts else "median"


def _references(rows: Sequence[Compared], mode: str) -> Integers | None:
    """(K,): the row that each is compared with, or None for the median."""
    if mode == "golden":
        return np.zeros(len(rows), int)
    if mode == "median":
        return None
    order = list(range(len(rows)))
    if rows[0].position is None and all(row.calibration.time for row in rows):
        order.sort(key=lambda k: _position(rows[k].calibration, "time") or 0.0)
    firsts = {rows[k].board: k for k in reversed(order)}
    if len(firsts) == len(rows):
        raise InputError(
            "no board was calibrated twice: compare with the median, or with a golden calibration"
        )
    return np.array([firsts[row.board] for row in rows])


def _plain(values: Iterable[float]) -> list[float | None]:
    """For JSON, which has no NaN."""
    return [float(value) if math.isfinite(value) else None for value in values]
