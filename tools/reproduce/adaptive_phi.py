"""`reproduce adaptive-phi`: the claims of WO 2022/235246, which gives no figures of its own to compare with."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from .adaptive_phi_trials import Loop, coherent_pair, filters, per_frame
from .intervals import Interval, proportion
from .runner import Claim, Findings, Plot, Row, Runner
from .scores import Score, draw_curves, error_bars, found_of, rmse_of, rmse_over

_CHANNELS = 16
_FRAMES = 10  # scored in each trial
_PARTICLES = (10, 20, 100, 500)
_CLAIMED_AT = 10  # particles. With hundreds, any proposal comes to the same posterior.
_COUPLING_DB = -15.0
_MISS_ALLOWANCE = 0.05  # an error counts only for targets that were found, so finding fewer must not pay

_Scores = Sequence[Score]


def run(runner: Runner) -> Findings:
    trials = 12 if runner.quick else 60
    yield from _dense(runner, trials)
    yield from _grouped(runner, trials // 2)
    yield from _filters(runner, trials // 2)
    yield from _coherent(runner, 2 * trials)
    yield from _coupled(runner, trials // 2)


def _loops(runner: Runner, study: str, loops: Mapping[str, Loop], trials: int) -> dict[str, _Scores]:
    return {name: runner.trials(study, per_frame, loop, trials, name) for name, loop in loops.items()}


def _loop(groups: int | None, design: str = "adaptive", **stages: Any) -> Loop:
    return Loop(groups, _FRAMES, {"design": design, "estimator": "l1"} | stages)


def _at_most(text: str, required: bool, scores: _Scores, reference: _Scores, limit: float) -> Claim:
    """The whole interval of the ratio of RMSEs lies below `limit`, with about as many targets found."""
    ratio, found, found_there = rmse_over(scores, reference), found_of(scores), found_of(reference)
    figures = {"rmse_ratio": ratio, "rmse_deg": rmse_of(scores), "reference_rmse_deg": rmse_of(reference)}
    holds = ratio.high <= limit and found.high >= found_there.value - _MISS_ALLOWANCE
    return Claim(text, required, holds, figures | {"found": found})


def _rows(study: str, results: Mapping[str, _Scores], **cells: int) -> Findings:
    for method, scores in results.items():
        yield Row(study, {"method": method, **cells, "rmse_deg": rmse_of(scores), "found": found_of(scores)})


def _dense(runner: Runner, trials: int) -> Findings:
    loops = {
        "full array": _loop(None, estimator="omp"),
        "adaptive": _loop(1),
        "printed": _loop(1, "printed"),
        "gaussian": _loop(1, "gaussian"),
    }
    if not runner.quick:
        loops["adaptive, box prior"] = _loop(1, prior_shape="box")
        loops["adaptive, adaptive grid"] = _loop(1, adaptive_grid=True)
    results = _loops(runner, "dense", loops, trials)
    yield from _rows("dense", results)
    for name in ("adaptive", "printed"):
        subject, ours = f"The dense {name} Φ, 64 elements into 16,", name == "adaptive"
        full, gaussian = results["full array"], results["gaussian"]
        yield _at_most(f"{subject} is within 1.2 times the full array's RMSE", ours, results[name], full, 1.2)
        yield _at_most(
            f"{subject} is 1.8 times better than a Gaussian one", ours, results[name], gaussian, 1 / 1.8
        )
    yield Plot("dense", partial(_draw_bars, {name: rmse_of(scores) for name, scores in results.items()}))


def _grouped(runner: Runner, trials: int) -> Findings:
    curves: dict[str, dict[int, Interval]] = {}
    for channels in (1, 2, 4, 8):
        loops = {name: _loop(_CHANNELS // channels, name) for name in ("adaptive", "printed", "random")}
        results = _loops(
            runner, f"{channels} channels a group", loops, 3 * trials if channels == 1 else trials
        )
        yield from _rows("grouped", results, channels_a_group=channels)
        for name in ("adaptive", "printed"):
            text = f"With {channels} of 16 channels a group, the {name} Φ is no worse than a random one"
            yield _at_most(text, name == "adaptive", results[name], results["random"], 1.0)
        for name, scores in results.items():
            curves.setdefault(name, {})[channels] = rmse_of(scores)
    yield Plot("grouped", partial(draw_curves, curves, {"xlabel": "channels a group"}), (6.0, 3.4))


def _filters(runner: Runner, trials: int) -> Findings:
    outcomes = runner.trials("filters", filters, (6 * _FRAMES, _PARTICLES), trials)
    results = {key: [outcome[key] for outcome in outcomes] for key in outcomes[0]}
    curves: dict[str, dict[int, Interval]] = {}
    for (name, particles), scores in results.items():
        yield from _rows("filters", {name: scores}, particles=particles)
        for count in (particles,) if particles else _PARTICLES:
            curves.setdefault(name, {})[count] = rmse_of(scores)
    for name in ("fused", "printed"):
        subject, scores = f"With {_CLAIMED_AT} particles, the {name} proposal", results[name, _CLAIMED_AT]
        for rival, reference in (
            ("per-frame estimates", results["per frame", 0]),
            ("bootstrap filter", results["bootstrap", _CLAIMED_AT]),
        ):
            yield _at_most(f"{subject} beats the {rival}", name == "fused", scores, reference, 1.0)
    yield Plot("filters", partial(draw_curves, curves, {"xlabel": "particles", "xscale": "log"}), (6.0, 3.4))


def _coherent(runner: Runner, trials: int) -> Findings:
    resolved = {
        name: proportion(runner.trials("coherent pair", coherent_pair, name, trials, name))
        for name in ("l1", "sbl", "smoothed-music", "music")
    }
    for name, share in resolved.items():
        yield Row("coherent pair", {"method": name, "found": share})
    yield Claim(
        "Weighted ℓ1 resolves a source and its reflection where plain MUSIC fails",
        True,
        resolved["l1"].low > max(resolved["music"].high, 0.75),
        {"resolved": resolved["l1"], "resolved_by_music": resolved["music"]},
    )


def _coupled(runner: Runner, trials: int) -> Findings:
    stages = _loop(1).stages
    loops = {"no coupling": _loop(1), "known coupling": Loop(1, _FRAMES, stages, _COUPLING_DB)}
    results = _loops(runner, "coupling", loops, trials)
    yield from _rows("coupling", results)
    text = f"Known coupling of {_COUPLING_DB:g} dB between neighbours costs less than a factor of 1.5 in RMSE"
    yield _at_most(text, True, results["known coupling"], results["no coupling"], 1.5)


def _draw_bars(errors: Mapping[str, Interval], figure: Any) -> None:
    axes, intervals = figure.subplots(), list(errors.values())
    axes.barh(list(errors), [i.value for i in intervals], xerr=error_bars(intervals), capsize=3)
    axes.invert_yaxis()
    axes.set(xlabel="RMSE, degrees", title="64 elements into 16: three targets, one snapshot, 10 dB")
