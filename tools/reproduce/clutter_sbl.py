"""`reproduce clutter-sbl`: Figures 1 to 7 and Table 3 of Salari and Chan, and the product's own claims."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from .clutter_sbl_trials import (
    EMPTY_PULSES,
    TRUTH_DEG,
    Reports,
    Sweep,
    against_the_bound,
    em_studies,
    errors,
    false_alarms,
    full_size,
    reports,
)
from .intervals import Interval, proportion
from .runner import Claim, Findings, Plot, Row, Runner
from .scores import Score, draw_curves, found_of, rmse_of, rmse_over

_SHARES = (0.5, 0.7, 0.9)
_LEVELS_DB = (-20.0, -10.0, 0.0, 10.0)
_ROC_SIR_DB = -18.0
_RIVALS = ("OMP", "MUSIC", "OMP, whitened", "MUSIC, whitened")
_FALSE_ALARMS = (0.01, 0.03, 0.1, 0.3)

_Key = TypeVar("_Key")


def run(runner: Runner) -> Findings:
    trials = 2 if runner.quick else 20
    for study in (_bound, _false_alarms, _roc, _em, _levels, _times):
        yield from study(runner, trials)


def _by_key(outcomes: Sequence[Mapping[_Key, Score]]) -> dict[_Key, list[Score]]:
    return {key: [outcome[key] for outcome in outcomes] for key in outcomes[0]}


def _bound(runner: Runner, trials: int) -> Findings:
    counts = (EMPTY_PULSES,) if runner.quick else (100, 200, EMPTY_PULSES, 1000)
    for share in _SHARES:
        scores = _by_key(
            runner.trials("bound", against_the_bound, (share, counts, 60), trials, f"{share:.0%}")
        )
        for clutter, result in scores.items():
            cells = {"rmse_deg": rmse_of(result), "over_bound": rmse_over(result, scores["bound"])}
            yield Row("bound", {"method": str(clutter), "share": share, **cells})
        for key, known, limit in (
            ("true", "the true covariance", 1.3),
            (EMPTY_PULSES, f"{EMPTY_PULSES} empty pulses", 1.5),
        ):
            over, found = rmse_over(scores[key], scores["bound"]), found_of(scores[key])
            text = f"On {share:.0%} of the samples, with {known}, RMSE is within {limit} times the bound"
            yield Claim(
                text,
                True,
                over.high <= limit and found.value > 0.99,
                {"over_bound": over, "rmse_deg": rmse_of(scores[key])},
            )


def _false_alarms(runner: Runner, trials: int) -> Findings:
    for asked in (0.1,) if runner.quick else (0.1, 0.01, 0.001):
        frames = min(round(40 / asked), 3000)
        outcomes = runner.trials("false alarms", false_alarms, (asked, frames), trials, f"{asked:g}")
        rate = proportion(alarm for trial in outcomes for alarm in trial)
        yield Row("false alarms", {"false_alarm": asked, "found": rate})
        text = f"A false-alarm rate of {asked:g} is met within a factor of 2"
        yield Claim(text, True, asked / 2 <= rate.low and rate.high <= 2 * asked, {"rate": rate})


def _detection_rate(frames: Sequence[Reports], false_alarm: float) -> Interval:
    """The share of frames with every target found, at the threshold that lets that share hold a false one."""
    false, weakest = [], []
    for frame in frames:
        near = np.abs(np.array([azimuth for azimuth, _ in frame])[:, None] - TRUTH_DEG) < 2
        strengths = np.array([strength for _, strength in frame])
        false.append(strengths[~near.any(axis=1)].max(initial=-np.inf))
        weakest.append(np.where(near, strengths[:, None], -np.inf).max(axis=0, initial=-np.inf).min())
    return proportion(np.array(weakest) > np.quantile(false, 1 - false_alarm, method="higher"))


def _roc(runner: Runner, trials: int) -> Findings:
    sweep = Sweep(("sparsebeam", "Algorithm I", *_RIVALS), (0.75,), (_ROC_SIR_DB,), 50, false_alarm=0.4)
    outcomes, curves = runner.trials("ROC", reports, sweep, trials), {}
    for name in sweep.methods:
        frames = [frame for outcome in outcomes for frame in outcome[name, 0.75, _ROC_SIR_DB]]
        curves[name] = {rate: _detection_rate(frames, rate) for rate in _FALSE_ALARMS}
        yield from (
            Row("figure 6", {"method": name, "false_alarm": rate, "found": found})
            for rate, found in curves[name].items()
        )
    for name in ("sparsebeam", "Algorithm I"):
        figures = {rival: curves[rival][0.1] for rival in (name, *_RIVALS)}
        holds = figures[name].low > max(figures[rival].high for rival in _RIVALS)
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


def _em(runner: Runner, trials: int) -> Findings:
    scores = _by_key(
        runner.trials("EM", em_studies, ((-10.0, 0.0, 10.0), (0.25, 0.5, 1.0, 1.5, 2.0), 10), trials)
    )
    curves: dict[str, dict[str, dict[float, Interval]]] = defaultdict(lambda: defaultdict(dict))
    for (study, value, level_db), result in scores.items():
        curves[study][f"SIR {level_db:g} dB"][value] = error = rmse_of(result)
        yield Row(
            f"EM by {study}",
            {study: value, "level_db": level_db, "rmse_deg": error, "found": found_of(result)},
        )
    change = rmse_over(scores["iteration", 20.0, 10.0], scores["iteration", 25.0, 10.0])
    yield Claim(
        "Algorithm I has converged after 20 iterations",
        False,
        abs(change.value - 1) < 0.1,
        {"20_over_25": change},
    )
    finer = rmse_over(scores["spacing", 0.25, 10.0], scores["spacing", 1.0, 10.0])
    yield Claim("A grid of 0.25° is worse than one of 1°", False, finer.low > 1, {"rmse_ratio": finer})
    yield Plot("figure-1", partial(draw_curves, dict(curves["iteration"]), {"xlabel": "EM iteration"}))
    yield Plot("figure-2", partial(draw_curves, dict(curves["spacing"]), {"xlabel": "grid spacing, degrees"}))


def _levels(runner: Runner, trials: int) -> Findings:
    """Figure 7's levels are SNRs, so each clutter's share of the interference is taken off."""
    printed = ("sparsebeam", "Algorithm II")
    sweeps = {
        "figure 3": [Sweep((*printed, "Algorithm I"), _SHARES, _LEVELS_DB, 5)],
        "figure 4": [Sweep((*printed, "on-grid SBL", "off-grid SBL"), (0.75,), _LEVELS_DB, 10)],
        "figure 5": [Sweep((*printed, "off-grid SBL"), (0.75,), _LEVELS_DB, 10, None)],
        "figure 7": [
            Sweep(
                printed,
                (0.7, 0.9),
                [snr - 10 * np.log10(1 + 10 ** (cnr / 10)) for snr in (-10, 0, 10, 20)],
                5,
                cnr,
            )
            for cnr in ((5.0, 15.0) if runner.quick else (5.0, 10.0, 15.0))
        ],
    }
    results: dict[tuple[str, str, float, float], list[Score]] = {}
    for figure, parts in sweeps.items():
        curves: dict[str, dict[float, Interval]] = defaultdict(dict)
        for sweep in parts:
            snr = figure == "figure 7" and sweep.cnr_db is not None
            offset_db = 10 * np.log10(1 + 10 ** ((sweep.cnr_db or 0) / 10)) * snr
            for (name, share, level_db), result in _by_key(
                runner.trials(figure, errors, sweep, trials)
            ).items():
                level_db = round(float(level_db + offset_db), 6)
                results[figure, name, share, level_db] = result
                curves[f"{name}, {share:.0%}" + f", CNR {sweep.cnr_db} dB" * snr][level_db] = error = rmse_of(
                    result
                )
                cells = {"share": share, "cnr_db": sweep.cnr_db, "level_db": level_db, "rmse_deg": error}
                yield Row(figure, {"method": name, **cells, "found": found_of(result)})
        axes = {"xlabel": "SIR, dB" if figure in ("figure 3", "figure 4") else "SNR, dB", "yscale": "log"}
        yield Plot(figure.replace(" ", "-"), partial(draw_curves, dict(curves), axes))
    for figure, name, rival, share in (
        ("figure 3", "Algorithm II", "Algorithm I", 0.9),
        ("figure 4", "Algorithm II", "on-grid SBL", 0.75),
        ("figure 5", "Algorithm II", "off-grid SBL", 0.75),
        ("figure 4", "sparsebeam", "Algorithm II", 0.75),
    ):
        over = rmse_over(results[figure, name, share, 10.0], results[figure, rival, share, 10.0])
        yield Claim(
            f"In {figure}, at 10 dB, {name} errs less than {rival}",
            name == "sparsebeam",
            over.high < 1,
            {"rmse_ratio": over},
        )


def _times(runner: Runner, trials: int) -> Findings:
    for share in _SHARES[:1] if runner.quick else _SHARES:
        outcomes = runner.trials("table 3", full_size, share, max(trials // 4, 1), f"{share:.0%}")
        yield Row(
            "table 3",
            {
                "method": "Algorithm I, full size",
                "share": share,
                "rmse_deg": rmse_of([s for s, _ in outcomes]),
            },
        )
        for name in outcomes[0][1]:
            yield Row(
                "table 3",
                {"method": name, "share": share, "time_s": float(np.median([t[name] for _, t in outcomes]))},
            )
