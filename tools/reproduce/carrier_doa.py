"""`reproduce carrier-doa`: the six sources and the four studies of Elaraby, Soliman, Abdel-Atty and Mohamed."""

from collections.abc import Mapping, Sequence
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from ...dsp import Floats
from ...dsp.carriers.filter import FILTERS
from ...dsp.intervals import Interval, proportion, ratio, rms, rmse, rmse_ratio
from .carrier_doa_trials import (
    COVARIANCES,
    START_VALUES,
    CarrierScore,
    FilterRun,
    LScene,
    PublishedStart,
    as_published,
    from_a_coarse_start,
    sensed,
)
from .runner import Claim, Findings, Plot, Runner, StudyRow, Value, by_key
from .scores import draw_curves

_PAPER = LScene()
_WIDER = LScene(pitch=0.25)
_LONGER = LScene(samples=4)
_SHORTER = [LScene(arm_elements=elements) for elements in (75, 100, 150)]
_HARDER = [LScene(pitch=0.5), LScene(snr_db=2.22), LScene(waveform="noise")]  # six of 2.22 dB make 10 dB
_SHARE = 0.9
_CONVERGED_AT = 10  # elements
_GRIDS_BEAMS = (0.0, 0.125, 0.25, 0.5, 1.0)
_CLAIMED_GRID_BEAMS = 0.25  # that of an FFT padded to four times its length

_Scores = Sequence[CarrierScore]
_Runs = Mapping[PublishedStart, Sequence[FilterRun]]


def run(runner: Runner) -> Findings:
    """Every study of the experiment."""
    for study in (six_sources, coarse_start, published_starts):
        yield from study(runner)


def six_sources(runner: Runner) -> Findings:
    """The whole estimator. Its search does the work here, so the claims name no filter."""
    if runner.quick:
        trials = {_PAPER: 40, _WIDER: 8, _LONGER: 8}
    else:
        trials = {_PAPER: 500} | dict.fromkeys([_WIDER, _LONGER, *_SHORTER, *_HARDER], 100)
    for scene, count in trials.items():
        results = by_key(runner.trials("six sources", sensed, scene, count, _label(scene)))
        for kind, scores in results.items():
            yield StudyRow("started from the data", vars(scene) | {"filter": kind} | _figures(scores))
        yield from _search_claims(runner, scene, results["ekf"])


def coarse_start(runner: Runner) -> Findings:
    """What each filter gains on a start that is no maximum of the likelihood."""
    errors = by_key(
        runner.trials("coarse start", from_a_coarse_start, _GRIDS_BEAMS, 8 if runner.quick else 100)
    )
    curves: dict[str, dict[float, Interval]] = {}
    for (grid_beams, name), trials in errors.items():
        error = rmse(trials)
        over_start = rmse_ratio(trials, errors[grid_beams, "start"])
        figures = {"step_rmse_rad": error, "over_start": over_start}
        curves.setdefault(name, {})[grid_beams] = error
        yield StudyRow("coarse start", {"filter": name, "grid_beams": grid_beams, **figures})
        if name in FILTERS and grid_beams == _CLAIMED_GRID_BEAMS:
            text = f"From a start on a grid of {grid_beams:g} beams, the {name.upper()} halves the error"
            yield Claim(text, True, runner.upper(over_start) < 0.5, figures)
    axes = {"xlabel": "grid of the start, beams", "ylabel": "RMS error of the steps, rad", "yscale": "log"}
    yield Plot("coarse-start", partial(draw_curves, curves, axes), (6.4, 3.4))


def published_starts(runner: Runner) -> Findings:
    """The filters from the publication's start, and its studies of convergence, start value, spacing and time."""
    results: dict[LScene, _Runs] = {}
    for scene in (_PAPER, _WIDER):
        label = f"printed, {_label(scene)}"
        results[scene] = by_key(
            runner.trials("six sources", as_published, scene, 6 if runner.quick else 100, label)
        )
        for start, runs in results[scene].items():
            cells: dict[str, Value] = {
                "filter": start.kind,
                "covariance": start.covariance,
                "start": start.value,
            }
            yield StudyRow("printed start", {**vars(scene), **cells, **_figures([one.score for one in runs])})
    for kind in FILTERS:
        yield from _published_claims(runner, kind, results[_PAPER], results[_WIDER])
    yield _time_claim(runner, results[_PAPER])
    yield Plot("convergence", partial(_draw_convergence, results[_PAPER]), (6.4, 3.4))
    yield Plot("start-and-spacing", partial(_draw_starts, results))


def _label(scene: LScene) -> str:
    changes = [f"{name} {value}" for name, value in vars(scene).items() if value != getattr(_PAPER, name)]
    return ", ".join(changes) or "the publication's scene"


def _figures(scores: _Scores) -> dict[str, Value]:
    """Errors are those of the sources that were paired correctly, but step errors are of all."""
    return {
        "trials": len(scores),
        "found": proportion(score.found for score in scores),
        "all_paired": proportion(score.paired.all() for score in scores),
        "sources_paired": ratio([s.paired.sum() for s in scores], [s.paired.size for s in scores]),
        "flagged": proportion(score.marked.any() for score in scores),
        "rmse_hz": rmse([score.errors[score.paired, 0] for score in scores]),
        "rmse_deg": rmse([score.errors[score.paired, 1] for score in scores]),
        "carrier_over_bound": _over_bound(scores, 0),
        "angle_over_bound": _over_bound(scores, 1),
        "step_rmse_rad": rmse([score.step_errors for score in scores]),
    }


def _over_bound(scores: _Scores, quantity: int) -> Interval:
    """Each error is divided by its own bound, which depends on that trial's phases."""
    return rmse([(score.errors / score.bounds)[score.paired, quantity] for score in scores])


def _search_claims(runner: Runner, scene: LScene, scores: _Scores) -> Findings:
    def mostly(text: str, key: str, share: Interval, **more: Value) -> Claim:
        figures = {key: share, **more, "trials": len(scores)}
        return Claim(f"{text}, in {_SHARE:.0%} of cases", True, runner.lower(share) >= _SHARE, figures)

    found = proportion(score.found for score in scores)
    all_paired = proportion(score.paired.all() for score in scores)
    if scene == _WIDER:
        yield mostly("At a quarter of a wavelength the search still finds them", "found", found)
    elif scene == _LONGER:
        yield mostly("With four time samples the search pairs all six correctly", "all_paired", all_paired)
    elif scene == _PAPER:
        text = "The search finds all six spatial frequencies on each arm, and no other"
        sources_paired = _figures(scores)["sources_paired"]
        yield mostly(text, "found", found, all_paired=all_paired, sources_paired=sources_paired)

        over = {"carrier_over_bound": _over_bound(scores, 0), "angle_over_bound": _over_bound(scores, 1)}
        holds = all(runner.upper(figure) <= 2 for figure in over.values())
        yield Claim(
            "Sources that are paired correctly are within 2 times the Cramér-Rao bound", True, holds, over
        )

        wrong = [score for score in scores if score.found and not score.paired.all()]
        if wrong:
            yield mostly(
                "Where the search pairs wrongly, every source concerned is flagged",
                "flagged",
                proportion(score.marked[~score.paired].all() for score in wrong),
                wrong_pairings=len(wrong),
                flagged_though_right=proportion(s.marked.any() for s in scores if s.paired.all()),
            )


def _last_errors(runs: Sequence[FilterRun]) -> list[Floats]:
    return [one.step_errors[-1] for one in runs]


def _published_claims(runner: Runner, kind: str, runs: _Runs, wider: _Runs) -> Findings:
    name = kind.upper()
    own = PublishedStart(kind, "true")
    found = {c: proportion(one.score.found for one in runs[PublishedStart(kind, c)]) for c in COVARIANCES}
    yield Claim(
        f"As printed, but with no covariance from the true state, the {name} finds the six sources",
        False,
        runner.lower(found["identity"]) > 0.5,
        {f"found_with_{covariance.replace(' ', '_')}": share for covariance, share in found.items()},
    )

    early = proportion(rms(one.step_errors[_CONVERGED_AT - 1]) < _PAPER.tolerance_rad for one in runs[own])
    yield Claim(
        f"Convergence: given the true covariance, the {name} mostly needs only {_CONVERGED_AT} elements",
        False,
        runner.lower(early) > 0.5,
        {
            "converged": early,
            "last_angle_over_bound": _over_bound([one.score for one in runs[own]], 1),
        },
    )

    growth = {
        f"rmse_ratio_at_{value}": rmse_ratio(
            _last_errors(runs[own._replace(value=value)]), _last_errors(runs[own])
        )
        for value in START_VALUES[1:]
    }
    text = f"Start value: given the true covariance, the {name} does worse from a start above {own.value}"
    yield Claim(text, False, all(runner.lower(figure) > 1 for figure in growth.values()), growth)

    # The same error in carrier is a larger one in phase step at a wider pitch.
    scaled = [errors * _PAPER.pitch / _WIDER.pitch for errors in _last_errors(wider[own])]
    worse = rmse_ratio(scaled, _last_errors(runs[own]))
    text = f"Spacing: given the true covariance, the {name} does worse at a quarter of a wavelength than at a tenth"
    yield Claim(text, False, runner.lower(worse) > 1, {"rmse_ratio": worse})


def _time_claim(runner: Runner, runs: _Runs) -> Claim:
    """Both were compiled for the earlier studies."""
    ekf_s, ukf_s = ([one.time_s for one in runs[PublishedStart(kind, "true diagonal")]] for kind in FILTERS)
    slower = ratio(ukf_s, ekf_s)
    figures: dict[str, Value] = {"ukf_over_ekf": slower, "ekf_s": median(ekf_s), "ukf_s": median(ukf_s)}
    return Claim("Time: the EKF is 10 times faster than the UKF", False, runner.lower(slower) >= 10, figures)


def _draw_convergence(runs: _Runs, figure: Any) -> None:
    axes = figure.subplots()
    for kind, line in zip(FILTERS, ("-", "--"), strict=True):
        for colour, covariance in enumerate(COVARIANCES, 1):
            errors = np.array([one.step_errors for one in runs[PublishedStart(kind, covariance)]])
            typical = np.median(np.sqrt(np.mean(errors**2, axis=(2, 3))), axis=0)
            label = f"printed, {covariance} covariance" if line == "-" else None
            axes.loglog(1 + np.arange(len(typical)), typical, line, color=f"C{colour}", label=label)
    axes.set(xlabel="elements on each arm", ylabel="RMS error of the phase steps, rad")
    axes.set_title("Median trial. Solid: EKF, dashed: UKF", fontsize="medium")
    axes.legend(fontsize="small", loc="lower left")


def _draw_starts(printed: Mapping[LScene, _Runs], figure: Any) -> None:
    for axes, (scene, runs) in zip(figure.subplots(1, 2, sharey=True), printed.items(), strict=True):
        for colour, covariance in enumerate(COVARIANCES, 1):
            for kind, line in zip(FILTERS, ("o-", "x--"), strict=True):
                errors = [
                    rmse(_last_errors(runs[PublishedStart(kind, covariance, v)])).value for v in START_VALUES
                ]
                axes.semilogy(
                    START_VALUES, errors, line, color=f"C{colour}", label=f"{kind.upper()}, {covariance}"
                )
        axes.set(xlabel="printed start value", title=f"pitch {scene.pitch} wavelengths")
    figure.axes[0].set_ylabel("RMS error of the phase steps, rad")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside right center", title="covariance", fontsize="small"
    )
