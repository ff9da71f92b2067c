"""The figures of an accuracy test, with their 95% intervals."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from ...dsp import intervals
from ...dsp.intervals import Interval, rms
from ...hal import Setup
from ...hal.devices.conditions import serial_numbers
from .scoring import Trial
from .study import Alternative, Case, Study

if TYPE_CHECKING:
    from ...report import Report

VERSION = 1
_ALL_AZIMUTHS = math.inf  # the azimuth of a pooled case, which its figures give as None
LEAST_DETECTED = 0.9  # below this an RMSE says little, since it leaves out the frames that missed


@dataclass(frozen=True)
class Accuracy:
    """The figures of one combination, or of all its azimuths together. docs/accuracy.md defines each.

    Shares run from 0 to 1. A figure that the trials do not give is None.
    """

    azimuth_deg: float | None
    frequency_hz: float
    snr_db: float | None
    power_dbm: float | None
    design: str
    estimator: str
    dwells: int | None
    channels: int | None
    trials: int
    detected: float
    detected_low: float
    detected_high: float
    false_alarms: float
    bias_deg: float | None
    bias_low_deg: float | None
    bias_high_deg: float | None
    rmse_deg: float | None
    rmse_low_deg: float | None
    rmse_high_deg: float | None
    worst_deg: float | None
    elevation_rmse_deg: float | None
    bound_deg: float | None
    bound_with_model_error_deg: float | None
    within_two_std: float | None
    rmse_ratio: float | None
    rmse_ratio_low: float | None
    rmse_ratio_high: float | None
    flags: Mapping[str, float]

    @classmethod
    def of(cls, case: Case, trials: Sequence[Trial], paired: Sequence[Trial] | None = None) -> "Accuracy":
        """paired: the same trials of the alternative to compare with."""
        scores = [score for trial in trials for score in trial]
        by_trial = _errors_deg(trials)
        errors_deg = np.concatenate(by_trial)
        stds_deg = np.concatenate([score.stds_deg for score in scores])
        detected = intervals.proportion(not score.missed for score in scores)
        bias = _bias(by_trial)
        rmse = _rmse(by_trial)
        ratio = intervals.NO_FIGURE if paired is None else intervals.rmse_ratio(by_trial, _errors_deg(paired))
        # To be compared with the RMSE, the bounds must be of the same frames.
        found = [score for score in scores if score.errors_deg] or scores
        bound_deg = _over(rms, (score.bound_deg for score in found))
        excess_deg = _over(rms, (score.excess_deg for score in found))
        if excess_deg is None:  # only the first trials have it
            excess_deg = _over(rms, (score.excess_deg for score in scores))
        flags = Counter(flag for score in scores for flag in score.flags)
        return cls(
            _known(case.azimuth_deg),
            case.frequency_hz,
            _over(_level, (score.snr_db for score in scores)),
            _over(_level, (score.power_dbm for score in scores)),
            *case.alternative,
            len(trials),
            detected.value,
            detected.low,
            detected.high,
            float(np.mean([score.spurious > 0 for score in scores])),
            *(_known(bias.value), _known(bias.low), _known(bias.high)),
            *(_known(rmse.value), _known(rmse.low), _known(rmse.high)),
            _over(max, np.abs(errors_deg)),
            _over(rms, (error for score in scores for error in score.elevation_errors_deg)),
            bound_deg,
            None if bound_deg is None or excess_deg is None else math.hypot(bound_deg, excess_deg),
            _over(np.mean, np.abs(errors_deg) <= 2 * stds_deg),
            *(_known(ratio.value), _known(ratio.low), _known(ratio.high)),
            {flag: count / len(scores) for flag, count in sorted(flags.items())},
        )

    def meets(self, max_error_deg: float) -> bool:
        """Whether the source is found in nine frames of ten, with no greater RMSE."""
        return (
            self.detected >= LEAST_DETECTED and self.rmse_deg is not None and self.rmse_deg <= max_error_deg
        )

    def to_dict(self) -> dict[str, Any]:
        """The line that `sparsebeam evaluate --json` prints."""
        return asdict(self)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The outcome of an accuracy test.

    setup: of the first case. method: a sentence on how the truth was set. calibration: the name of any.
    name: the board's, as the user gave it.
    trials: each case's scored frames, trial by trial.
    """

    study: Study = field(repr=False)
    setup: Setup = field(repr=False)
    method: str
    trials: Mapping[Case, Sequence[Trial]] = field(repr=False)
    calibration: str | None = None
    name: str | None = None
    time: datetime = field(default_factory=lambda: datetime.now(UTC))

    @property
    def device(self) -> str:
        return self.name or device_name(self.setup)

    @cached_property
    def by_case(self) -> dict[Case, Accuracy]:
        return {case: accuracy_of(case, self.trials) for case in self.trials}

    @property
    def rows(self) -> list[Accuracy]:
        """One for each combination."""
        return list(self.by_case.values())

    @cached_property
    def pooled(self) -> dict[tuple[Alternative, float, float | None], Accuracy]:
        """Over all azimuths, by alternative, carrier and level."""
        together: dict[Case, list[Trial]] = defaultdict(list)
        for case, trials in self.trials.items():
            together[case._replace(azimuth_deg=_ALL_AZIMUTHS)] += trials
        return {case[:3]: accuracy_of(case, together) for case in together}

    @property
    def overall(self) -> list[Accuracy]:
        """One for each alternative, carrier and level, over all azimuths."""
        return list(self.pooled.values())

    def sensitivity(self, max_error_deg: float) -> dict[tuple[Alternative, float], Accuracy | None]:
        """For each alternative and carrier, the figures at the least level that meets that RMSE, or None.

        From the highest level that meets it, the search goes down to the first that does not.
        """
        least: dict[tuple[Alternative, float], Accuracy | None] = {}
        ended = set()
        for key in sorted(self.pooled, key=lambda key: -(key[2] or 0)):
            which = key[:2]
            if self.pooled[key].meets(max_error_deg) and which not in ended:
                least[which] = self.pooled[key]
            elif least.setdefault(which, None) is not None:
                ended.add(which)
        return least

    def errors_deg(self, case: Case) -> list[float]:
        """Every azimuth error of one case."""
        return [error for trial in _errors_deg(self.trials[case]) for error in trial]

    def report(self) -> "Report":
        """The document, whose `write(path)` makes a PDF, PNG or SVG."""
        from .report import accuracy_report

        return accuracy_report(self)

    def to_dict(self) -> dict[str, Any]:
        """What `sparsebeam evaluate --out` writes."""
        limit_deg = self.study.max_error_deg
        least = {} if limit_deg is None else self.sensitivity(limit_deg)
        return {
            "version": VERSION,
            "device": self.device,
            "bench": self.setup.name,
            "time": self.time.isoformat(timespec="seconds"),
            "calibration": self.calibration,
            "conditions": dict(self.setup.conditions),
            "method": self.method,
            "max_error_deg": limit_deg,
            "sensitivity": [
                alternative._asdict()
                | {"frequency_hz": frequency_hz, "met": row is not None}
                | {"snr_db": row and row.snr_db, "power_dbm": row and row.power_dbm}
                for (alternative, frequency_hz), row in least.items()
            ],
            "overall": [row.to_dict() for row in self.overall],
            "rows": [row.to_dict() for row in self.rows],
        }


def device_name(setup: Setup) -> str:
    """The serial numbers that its parts state, or else the bench's name."""
    return serial_numbers(setup.conditions) or setup.name


def accuracy_of(case: Case, trials: Mapping[Case, Sequence[Trial]]) -> Accuracy:
    """The figures of `case`, compared with the first alternative in `trials`."""
    first = case._replace(alternative=next(iter(trials)).alternative)
    return Accuracy.of(
        case, trials[case], None if first.alternative == case.alternative else trials.get(first)
    )


def _errors_deg(trials: Sequence[Trial]) -> list[list[float]]:
    return [[error for score in trial for error in score.errors_deg] for trial in trials]


def _bias(errors_deg: Sequence[Sequence[float]]) -> Interval:
    """The mean error, with Student's interval over the trials that have any."""
    sums, counts = np.reshape([(sum(trial), len(trial)) for trial in errors_deg if trial], (-1, 2)).T
    if len(sums) < 2:
        return Interval(sums[0] / counts[0], math.nan, math.nan) if len(sums) else intervals.NO_FIGURE
    mean = sums.sum() / counts.sum()
    standard_error = np.std(sums - mean * counts, ddof=1) * math.sqrt(len(sums)) / counts.sum()
    reach = scipy.stats.t.ppf(0.975, len(sums) - 1) * standard_error
    return Interval(mean, mean - reach, mean + reach)


def _rmse(errors_deg: Sequence[Sequence[float]]) -> Interval:
    """The bootstrap's interval, widened to that of Gaussian errors: few trials seldom show the tails."""
    drawn = intervals.rmse(errors_deg)
    errors = np.concatenate(errors_deg)
    if len(errors) < intervals.LEAST_TRIALS or not errors.std():
        return drawn
    # The mean square of n Gaussian errors is nearly chi-squared, with this many degrees of freedom (Patnaik).
    variance = errors.var(ddof=1)
    freedom = (
        len(errors) * (variance + errors.mean() ** 2) ** 2 / (variance * (variance + 2 * errors.mean() ** 2))
    )
    low, high = drawn.value * np.sqrt(freedom / scipy.stats.chi2.ppf([0.975, 0.025], freedom))
    return Interval(drawn.value, np.fmin(low, drawn.low), np.fmax(high, drawn.high))


def _level(values_db: Sequence[float]) -> float:
    return values_db[0] if len(set(values_db)) == 1 else round(float(np.median(values_db)), 1)


def _over(statistic: Any, values: Iterable[Any]) -> float | None:
    """The statistic of those values that are known, or None without any."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    return float(statistic(known)) if known else None


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
