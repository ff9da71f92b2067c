"""`reproduce adaptive-phi`: the claims of WO 2022/235246, which gives no figures of its own to compare with."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ...dsp.intervals import Interval, proportion
from .adaptive_phi_trials import LoopSettings, Stages, coherent_pair, filters, per_frame, with_a_prior
from .runner import Claim, Findings, Plot, Runner, StudyRow, Value, by_key
from .scores import Score, draw_curves, error_bars, extra_mistakes, figures_of, found_of, rmse_claim, rmse_of

_CHANNELS = 16
_FRAMES = 10  # scored in each trial
_PARTICLES = (10, 20, 100, 500)
_CLAIMED_AT = 10  # particles. With hundreds, any proposal comes to the same posterior.
_COUPLING_DB = -15.0
_LEVELS_DB = (-5.0, 0.0, 5.0, 10.0)
_FAINT_DB = 0.0  # where plain ℓ1 misses enough for a prior to matter
_MOSTLY = 0.75  # of the trials

_Scores = Sequence[Score]


def run(runner: Runner) -> Findings:
    """Every study of the experiment."""
    for study in (dense, grouped, proposals, reflection, prior_weights, coupling):
        yield from study(runner)


def _trials(runner: Runner) -> int:
    return 6 if runner.quick else 30


def _loop(groups: int | None, design: str = "adaptive", **stages: Any) -> LoopSettings:
    return LoopSettings(groups, _FRAMES, {"design": design, "estimator": "l1"} | stages)


def _loops(runner: Runner, study: str, loops: Mapping[str, LoopSettings], trials: int) -> dict[str, _Scores]:
    return {name: runner.trials(study, per_frame, loop, trials, name) for name, loop in loops.items()}


def _rows(study: str, results: Mapping[str, _Scores], **cells: Value) -> Findings:
    for method, scores in results.items():
        yield StudyRow(study, {"method": method, **cells, **figures_of(scores)})


def dense(runner: Runner) -> Findings:
    """A Φ in which every element reaches every channel, against the full array and a Gaussian Φ."""
    loops = {
        "full array": _loop(None, estimator="sbl"),
        "adaptive": _loop(1),
        "printed": _loop(1, "printed"),
        "gaussian": _loop(1, "gaussian"),
    }
    if not runner.quick:
        loops["adaptive, box prior"] = _loop(1, prior_shape="box")
        loops["adaptive, adaptive grid"] = _loop(1, adaptive_grid=True)
    results = _loops(runner, "dense", loops, 2 * _trials(runner))
    yield from _rows("dense", results)
    for name in ("adaptive", "printed"):
        for predicate, rival, limit in (
            ("is within 1.2 times the full array's RMSE", "full array", 1.2),
            ("is 1.8 times better than a Gaussian one", "gaussian", 1 / 1.8),
        ):
            text = f"The dense {name} Φ, 64 elements into 16, {predicate}"
            yield rmse_claim(runner, text, results[name], results[rival], limit, required=name == "adaptive")
    yield Plot("dense", partial(_draw_bars, {name: rmse_of(scores) for name, scores in results.items()}))


def grouped(runner: Runner, channels_a_group: Sequence[int] = (1, 2, 4, 8)) -> Findings:
    """A Φ of separate groups of elements, against random phases."""
    curves: dict[str, dict[int, Interval]] = {}
    for channels in channels_a_group:
        loops = {name: _loop(_CHANNELS // channels, name) for name in ("adaptive", "printed", "random")}
        results = _loops(runner, f"{channels} channels a group", loops, _trials(runner))
        yield from _rows("grouped", results, channels_a_group=channels)
        for name in ("adaptive", "printed"):
            text = f"With {channels} of 16 channels a group, the {name} Φ is better than a random one"
            yield rmse_claim(runner, text, results[name], results["random"], 1.0, required=name == "adaptive")
        for name, scores in results.items():
            curves.setdefault(name, {})[channels] = rmse_of(scores)
    yield Plot("grouped", partial(draw_curves, curves, {"xlabel": "channels a group"}), (6.0, 3.4))


def proposals(runner: Runner) -> Findings:
    """The particle filter's proposals, against each other and against no filter."""
    results = by_key(runner.trials("filters", filters, (6 * _FRAMES, _PARTICLES), _trials(runner)))
    curves: dict[str, dict[int, Interval]] = {}
    for (name, particles), scores in results.items():
        yield from _rows("filters", {name: scores}, particles=particles)
        for count in (particles,) if particles else _PARTICLES:
            curves.setdefault(name, {})[count] = rmse_of(scores)
    rivals = {
        "per-frame estimates": results["per frame", 0],
        "bootstrap filter": results["bootstrap", _CLAIMED_AT],
    }
    for name in ("fused", "printed"):
        for rival, reference in rivals.items():
            text = f"With {_CLAIMED_AT} particles, the {name} proposal beats the {rival}"
            yield rmse_claim(
                runner, text, results[name, _CLAIMED_AT], reference, 1.0, required=name == "fused"
            )
    yield Plot("filters", partial(draw_curves, curves, {"xlabel": "particles", "xscale": "log"}), (6.0, 3.4))


def _by_stage(outcomes: Sequence[Mapping[str, Stages]]) -> dict[str, dict[str, _Scores]]:
    """The scores of each stage, by method."""
    methods = by_key(outcomes)
    return {
        "peaks": {name: [trial.peaks for trial in trials] for name, trials in methods.items()},
        "detections": {name: [trial.detections for trial in trials] for name, trials in methods.items()},
    }


def reflection(runner: Runner) -> Findings:
    """Two coherent paths. They are resolved if both are found, and nothing else."""
    stages = _by_stage(runner.trials("coherent pair", coherent_pair, None, 4 * _trials(runner)))
    resolved = {}
    for stage, results in stages.items():
        for name, scores in results.items():
            resolved[stage, name] = proportion(not trial.mistakes for trial in scores)
            cells = {"resolved": resolved[stage, name], **figures_of(scores)}
            yield StudyRow("coherent pair", {"method": name, "stage": stage, **cells})
    ours = resolved["peaks", "l1"]
    music = resolved["peaks", "music"]
    yield Claim(
        "The peaks of ℓ1 resolve a source and its reflection more often than those of plain MUSIC",
        True,
        runner.lower(ours) > max(runner.upper(music), _MOSTLY),
        {"resolved": ours, "resolved_by_music": music, "resolved_after_fit": resolved["detections", "l1"]},
    )


def prior_weights(runner: Runner) -> Findings:
    """Weighted against plain ℓ1, on the same snapshots."""
    curves: dict[str, dict[float, Interval]] = {}
    for snr_db in (_FAINT_DB,) if runner.quick else _LEVELS_DB:
        stages = _by_stage(
            runner.trials("prior", with_a_prior, snr_db, 5 * _trials(runner), f"{snr_db:g} dB")
        )
        for stage, results in stages.items():
            yield from _rows("prior", results, stage=stage, level_db=snr_db)
            for name, scores in results.items():
                curves.setdefault(f"{name}: {stage}", {})[snr_db] = found_of(scores)
            if snr_db == _FAINT_DB:
                extra = extra_mistakes(results["weighted"], results["plain"])
                yield Claim(
                    f"At {snr_db:g} dB, the {stage} of weighted ℓ1 hold fewer mistakes than those of plain ℓ1",
                    stage == "peaks",
                    runner.upper(extra) < 0,
                    {
                        "extra_mistakes": extra,
                        "found": found_of(results["weighted"]),
                        "found_by_plain": found_of(results["plain"]),
                        "found_with_a_wrong_prior": found_of(results["wrongly weighted"]),
                    },
                )
    if not runner.quick:  # which has one level, and so no curve
        yield Plot("prior", partial(draw_curves, curves, {"xlabel": "SNR, dB", "ylabel": "targets found"}))


def coupling(runner: Runner) -> Findings:
    """Mutual coupling that the loop is told, and that it is not. The claim holds either way, so is not required."""
    stages = _loop(1).stages
    loops = {
        "no coupling": _loop(1),
        "known coupling": LoopSettings(1, _FRAMES, stages, _COUPLING_DB),
        "unknown coupling": LoopSettings(1, _FRAMES, stages, _COUPLING_DB, calibrated=False),
    }
    results = _loops(runner, "coupling", loops, _trials(runner))
    yield from _rows("coupling", results)
    text = f"Known coupling of {_COUPLING_DB:g} dB between neighbours costs less than a factor of 1.5 in RMSE"
    yield rmse_claim(runner, text, results["known coupling"], results["no coupling"], 1.5, required=False)


def _draw_bars(errors: Mapping[str, Interval], figure: Any) -> None:
    axes = figure.subplots()
    intervals = list(errors.values())
    axes.barh(list(errors), [i.value for i in intervals], xerr=error_bars(intervals), capsize=3)
    axes.invert_yaxis()
    axes.set(xlabel="RMSE, degrees", title="64 elements into 16: three targets, one snapshot, 10 dB")
