"""`reproduce clutter-sbl`: Figures 1 to 7 and Table 3 of Salari and Chan, and the product's own claims."""

from collections import defaultdict
from collections.abc import Generator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ...dsp.intervals import Interval, proportion
from .clutter_sbl_trials import (
    BLIND_METHODS,
    BLIND_STAGES,
    EMPTY_PULSES,
    MANY_PATCHES,
    WITHIN_DEG,
    Seen,
    Sweep,
    against_the_bound,
    blind_start,
    em_studies,
    errors,
    false_alarms,
    full_size,
    interference_db,
    reports,
)
from .runner import Claim, Findings, Plot, Runner, StudyRow, by_key
from .scores import Score, assign, draw_curves, false_of, figures_of, found_of, rmse_claim, rmse_of, rmse_over

_SHARES = (0.5, 0.7, 0.9)
_LEVELS_DB = (-20.0, -10.0, 0.0, 10.0)
_FIGURE_7_SNRS_DB = (-5.0, 0.0, 10.0, 20.0)
_CLAIMED_AT_DB = 10.0
_ROC_SIR_DB = -18.0  # low enough for the methods to differ
_RIVALS = ("OMP", "MUSIC", "OMP, whitened", "MUSIC, whitened")
_FALSE_ALARMS = (0.01, 0.03, 0.1, 0.3)
_LAPSES = 0.02  # the share of targets that may be missed, and of frames with a false one, near the bound
_UNLEARNED = "sparsebeam, no clutter learned"

_Results = Mapping[tuple[str, float, float], Sequence[Score]]  # by method, share and level


def run(runner: Runner) -> Findings:
    """Every study of the experiment."""
    ours = bound, false_alarm_rate, no_empty_pulses
    for study in (*ours, detection, em, figure_3, figure_4, figure_5, figure_7, table_3):
        yield from study(runner)


def _trials(runner: Runner) -> int:
    """Each is a fresh draw of the clutter, and holds many frames."""
    return 2 if runner.quick else 20


def bound(runner: Runner, shares: Sequence[float] = _SHARES) -> Findings:
    """The error against the Cramér-Rao bound, with the clutter's true covariance and with learned ones."""
    counts = (EMPTY_PULSES,) if runner.quick else (100, 200, EMPTY_PULSES, 1000)
    for share in shares:
        settings = share, counts, 60
        scores = by_key(runner.trials("bound", against_the_bound, settings, _trials(runner), f"{share:.0%}"))
        least = scores.pop("bound")
        yield StudyRow("bound", {"method": "bound", "share": share, "rmse_deg": rmse_of(least)})
        for clutter, result in scores.items():
            cells = {"over_bound": rmse_over(result, least), **figures_of(result)}
            yield StudyRow("bound", {"method": str(clutter), "share": share, **cells})
        for key, known, limit in (
            ("true", "the true covariance", 1.3),
            (EMPTY_PULSES, f"{EMPTY_PULSES} empty pulses", 1.5),
        ):
            over = rmse_over(scores[key], least)
            holds = (
                runner.upper(over) <= limit
                and runner.lower(found_of(scores[key])) > 1 - _LAPSES
                and runner.upper(false_of(scores[key])) < _LAPSES
            )
            text = f"On {share:.0%} of the samples, with {known}, RMSE is within {limit} times the bound"
            yield Claim(text, True, holds, {"over_bound": over, **figures_of(scores[key])})


def false_alarm_rate(runner: Runner) -> Findings:
    """Frames that hold clutter and no target."""
    for asked in (0.1,) if runner.quick else (0.1, 0.01, 0.001):
        frames = min(round(40 / asked), 3000)
        outcomes = runner.trials("false alarms", false_alarms, (asked, frames), _trials(runner), f"{asked:g}")
        rate = proportion(alarm for trial in outcomes for alarm in trial)
        yield StudyRow("false alarms", {"false_alarm": asked, "found": rate})
        holds = asked / 2 <= runner.lower(rate) and runner.upper(rate) <= 2 * asked
        yield Claim(
            f"A false-alarm rate of {asked:g} is met within a factor of 2", True, holds, {"rate": rate}
        )


def no_empty_pulses(runner: Runner) -> Findings:
    """Targets from the first pulse, against the same method after target-free pulses."""
    names = ("clutter-sbl",) if runner.quick else tuple(BLIND_METHODS)
    for level_db in (_CLAIMED_AT_DB,) if runner.quick else (_CLAIMED_AT_DB, -5.0, -10.0):
        trials = min(_trials(runner), 10)
        scores = by_key(
            runner.trials("blind start", blind_start, (names, level_db), trials, f"{level_db:g} dB")
        )
        for (name, stage), result in scores.items():
            cells = {"over_taught": rmse_over(result, scores["taught", stage]), **figures_of(result)}
            yield StudyRow("blind start", {"method": name, "level_db": level_db, "pulses": stage, **cells})
        if level_db == _CLAIMED_AT_DB:
            last = BLIND_STAGES[-1]
            text = f"After {last} pulses that all hold targets, RMSE is within twice that after empty ones"
            yield rmse_claim(
                runner, text, scores["clutter-sbl", last], scores["taught", last], 2.0, required=True
            )


def _detection_rate(frames: Sequence[Seen], false_alarm: float) -> Interval:
    """The share of frames with every target found, at the threshold that lets that share hold a false one."""
    strongest_false = []
    weakest_true = []
    for frame in frames:
        azimuths_deg, strengths = np.reshape(frame.reports, (-1, 2)).T
        targets, matches = assign(frame.truth_deg, azimuths_deg, WITHIN_DEG)
        strongest_false.append(np.delete(strengths, matches).max(initial=-np.inf))
        weakest_true.append(strengths[matches].min() if len(targets) == len(frame.truth_deg) else -np.inf)
    threshold = np.quantile(strongest_false, 1 - false_alarm, method="higher")
    return proportion(np.array(weakest_true) > threshold)


def detection(runner: Runner) -> Findings:
    """Figure 6: the receiver operating characteristic (ROC) of each method."""
    sweep = Sweep(("sparsebeam", "Algorithm I", *_RIVALS), (0.75,), (_ROC_SIR_DB,), 50, false_alarm=0.4)
    curves = {}
    for (name, _, _), trials in by_key(runner.trials("ROC", reports, sweep, _trials(runner))).items():
        frames = [frame for trial in trials for frame in trial]
        curves[name] = {rate: _detection_rate(frames, rate) for rate in _FALSE_ALARMS}
        for rate, found in curves[name].items():
            yield StudyRow("figure 6", {"method": name, "false_alarm": rate, "found": found})
    for name in ("sparsebeam", "Algorithm I"):
        figures = {rival: curves[rival][0.1] for rival in (name, *_RIVALS)}
        holds = runner.lower(figures[name]) > max(runner.upper(figures[rival]) for rival in _RIVALS)
        text = (
            f"In structured clutter, at equal false alarms of 0.1, {name} detects better than MUSIC and OMP"
        )
        yield Claim(text, name == "sparsebeam", holds, figures)
    axes = {
        "xlabel": "false alarms",
        "ylabel": "all three detected",
        "xscale": "log",
        "title": f"SIR {_ROC_SIR_DB:g} dB",
    }
    yield Plot("figure-6", partial(draw_curves, curves, axes))


def em(runner: Runner) -> Findings:
    """Figures 1 and 2: Algorithm I by its iterations, and by the spacing of its grid."""
    settings = (-10.0, 0.0, 10.0), (0.25, 0.5, 1.0, 1.5, 2.0), 10
    scores = by_key(runner.trials("EM", em_studies, settings, _trials(runner)))
    curves: dict[str, dict[str, dict[float, Interval]]] = defaultdict(lambda: defaultdict(dict))
    for (study, value, level_db), result in scores.items():
        curves[study][f"SIR {level_db:g} dB"][value] = rmse_of(result)
        yield StudyRow(f"EM by {study}", {study: value, "level_db": level_db, **figures_of(result)})
    change = rmse_over(scores["iteration", 20.0, _CLAIMED_AT_DB], scores["iteration", 25.0, _CLAIMED_AT_DB])
    settled = runner.lower(change) > 0.9 and runner.upper(change) < 1.1
    yield Claim("Algorithm I has converged after 20 iterations", False, settled, {"20_over_25": change})
    finer = rmse_over(scores["spacing", 0.25, _CLAIMED_AT_DB], scores["spacing", 1.0, _CLAIMED_AT_DB])
    yield Claim(
        "A grid of 0.25° errs a tenth more than one of 1°",
        False,
        runner.lower(finer) > 1.1,
        {"rmse_ratio": finer},
    )
    yield Plot("figure-1", partial(draw_curves, dict(curves["iteration"]), {"xlabel": "EM iteration"}))
    yield Plot("figure-2", partial(draw_curves, dict(curves["spacing"]), {"xlabel": "grid spacing, degrees"}))


def figure_3(runner: Runner) -> Findings:
    """What the Kalman filter adds to EM, at each share of the samples."""
    sweep = Sweep(("sparsebeam", "Algorithm II", "Algorithm I"), _SHARES, _LEVELS_DB, 5)
    results = yield from _by_level(runner, "figure 3", sweep)
    yield _errs_less(runner, "figure 3", results, "Algorithm II", "Algorithm I", 0.9)


def figure_4(runner: Runner) -> Findings:
    """Against other forms of SBL, in clutter. Our own estimator stands in for the publication's off-grid rival."""
    sweep = Sweep(("sparsebeam", "Algorithm II", "on-grid SBL", _UNLEARNED), (0.75,), _LEVELS_DB, 10)
    results = yield from _by_level(runner, "figure 4", sweep)
    yield _errs_less(runner, "figure 4", results, "Algorithm II", "on-grid SBL")
    yield _errs_less(runner, "figure 4", results, "sparsebeam", "Algorithm II")


def figure_5(runner: Runner) -> Findings:
    """The same with no clutter."""
    sweep = Sweep(("sparsebeam", "Algorithm II", _UNLEARNED), (0.75,), _LEVELS_DB, 10, cnr_db=None)
    results = yield from _by_level(runner, "figure 5", sweep)
    yield _errs_less(runner, "figure 5", results, "Algorithm II", _UNLEARNED)


def _by_level(runner: Runner, figure: str, sweep: Sweep) -> Generator[StudyRow | Plot, None, _Results]:
    """Yield a sweep's rows and its plot, and return its scores."""
    results = by_key(runner.trials(figure, errors, sweep, _trials(runner)))
    curves: dict[str, dict[float, Interval]] = defaultdict(dict)
    for (name, share, level_db), scores in results.items():
        curves[f"{name}, {share:.0%}"][level_db] = rmse_of(scores)
        cells = {"share": share, "cnr_db": sweep.cnr_db, "level_db": level_db}
        yield StudyRow(figure, {"method": name, **cells, **figures_of(scores)})
    axes = {"xlabel": "SNR, dB" if sweep.cnr_db is None else "SIR, dB", "yscale": "log"}
    yield Plot(figure.replace(" ", "-"), partial(draw_curves, dict(curves), axes))
    return results


def _errs_less(
    runner: Runner, figure: str, results: _Results, name: str, rival: str, share: float = 0.75
) -> Claim:
    text = f"In {figure}, at {_CLAIMED_AT_DB:g} dB, {name} errs less than {rival}"
    scores, reference = (results[method, share, _CLAIMED_AT_DB] for method in (name, rival))
    return rmse_claim(runner, text, scores, reference, 1.0, required=name == "sparsebeam")


def figure_7(runner: Runner) -> Findings:
    """The error against the SNR, for several strengths of clutter that is too dense to be nulled."""
    cnrs_db = (5.0, 15.0) if runner.quick else (5.0, 10.0, 15.0)
    names = "sparsebeam", "Algorithm II"
    results = {}
    for cnr_db in cnrs_db:
        snr_by_sir_db = {snr_db - interference_db(cnr_db): snr_db for snr_db in _FIGURE_7_SNRS_DB}
        sweep = Sweep(names, (0.7, 0.9), tuple(snr_by_sir_db), 5, cnr_db, patches=MANY_PATCHES)
        trials = runner.trials("figure 7", errors, sweep, _trials(runner), f"CNR {cnr_db:g} dB")
        for (name, share, sir_db), scores in by_key(trials).items():
            results[name, share, cnr_db, snr_by_sir_db[sir_db]] = scores
            cells = {"share": share, "cnr_db": cnr_db, "level_db": snr_by_sir_db[sir_db]}
            yield StudyRow("figure 7", {"method": name, **cells, **figures_of(scores)})
    for name in names:
        weak, strong = (results[name, 0.7, cnr_db, _CLAIMED_AT_DB] for cnr_db in (5.0, 15.0))
        text = f"In figure 7, at {_CLAIMED_AT_DB:g} dB, {name} errs less in clutter of 5 dB than of 15 dB"
        yield rmse_claim(runner, text, weak, strong, 1.0, required=False)
    yield Plot("figure-7", partial(_draw_figure_7, {key: rmse_of(scores) for key, scores in results.items()}))


def _draw_figure_7(errors_deg: Mapping[tuple[str, float, float, float], Interval], figure: Any) -> None:
    """A panel for each method, a colour for each strength of the clutter, and dashes for the smaller share."""
    names, shares, cnrs_db, snrs_db = (
        list(dict.fromkeys(values)) for values in zip(*errors_deg, strict=True)
    )
    panels = figure.subplots(1, len(names), sharey=True)
    for (axes, name), share, cnr_db in product(zip(panels, names, strict=True), shares, cnrs_db):
        curve = [errors_deg[name, share, cnr_db, snr_db].value for snr_db in snrs_db]
        style = f"C{cnrs_db.index(cnr_db)}.{'-' if share == max(shares) else '--'}"
        axes.semilogy(snrs_db, curve, style, label=f"CNR {cnr_db:g} dB, {share:.0%}")
        axes.set(title=name, xlabel="SNR, dB")
        axes.grid(True, alpha=0.3)
    panels[0].set(ylabel="RMSE, degrees")
    panels[-1].legend(fontsize="small")


def table_3(runner: Runner) -> Findings:
    """The error, and the time for one pulse, of Algorithm I at full size and of the default."""
    for share in _SHARES[:1] if runner.quick else _SHARES:
        outcomes = by_key(runner.trials("table 3", full_size, share, _trials(runner), f"{share:.0%}"))
        for name, trials in outcomes.items():
            scores, times_s = zip(*trials, strict=True)
            cells = {"share": share, "time_s": float(np.median(times_s))}
            yield StudyRow("table 3", {"method": name, **cells, **figures_of(scores)})
