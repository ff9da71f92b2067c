"""`reproduce pulse-doppler`: OMP, SAMP and a matched filter with the Kalman filter, on one target and on several."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...controllers import Radar
from ...dsp import Floats, unit_vector
from ...dsp.intervals import proportion, ratio, rmse, rmse_ratio
from ...hal import MockBench, open_radar
from .runner import Claim, Findings, Plot, Runner, StudyRow, by_key
from .scores import assign, draw_curves

_FRAMES = 38
_PULSES = 8  # in a frame, which makes 304
_WITHIN_M = 1.0  # a third of the least distance between targets
_LAPSES = 0.02  # the share of frames that may lack the track, or hold a false one
_SETTLED = 6  # frames
_PAIR_FRAMES = 16
_PAIR_GAP_M = (1.0, 1.15)  # two thirds of a range cell, and a turn of the phase between them
_LINE = {"array": {"shape": "line", "elements": 4, "pitch_m": 0.15}, "receiver": {"channels": 4}}
_METHODS = ("omp", "samp", "matched")


def _open(seed: int, clutter: bool, on_a_line: bool = False, **simulation: Any) -> MockBench:
    keys: dict[str, Any] = simulation | {"seed": seed} | ({} if clutter else {"clutter": []})
    bench = open_radar("mock:pulse-doppler", {"simulation": keys} | (_LINE if on_a_line else {}))
    assert isinstance(bench, MockBench)
    return bench


def follow(seed: int, clutter: bool) -> dict[str, Floats]:
    """(frames, 3) for each method: the errors in range and rate of the target's track, and the false tracks.

    The errors are NaN where it has none. OMP is told the count, as in the publication. No method is told where
    the target is.
    """
    bench = _open(seed, clutter)
    (target,) = bench.front_end.reflectors.targets
    radars = {
        name: Radar(bench, method=name, targets=1 if name == "omp" else None, seed=seed) for name in _METHODS
    }
    outcomes = {name: np.full((_FRAMES, 3), np.nan) for name in radars}
    for k in range(_FRAMES):
        frame = bench.acquire()
        for name, radar in radars.items():
            result = radar.process(frame)
            range_m, rate_m_s = target.at(result.looks[0].time_s)[:2]
            _, matches = assign([range_m], [track.range_m for track in result.tracks], _WITHIN_M)
            for track in (result.tracks[match] for match in matches):
                outcomes[name][k, :2] = track.range_m - range_m, track.range_rate_m_s - rate_m_s
            outcomes[name][k, 2] = len(result.tracks) - len(matches)
    return outcomes


def follow_pair(seed: int, clutter: bool) -> dict[str, Floats]:
    """(frames, 3) for each method, on two vehicles in convoy before a line of four antennas.

    The columns are whether each vehicle has a track and there is no other, and if so the RMS errors in range
    and in position. No method is told the count.
    """
    bench = _open(seed, clutter, on_a_line=True)
    (leader,) = bench.front_end.reflectors.targets
    gap_m = np.random.default_rng(seed).uniform(*_PAIR_GAP_M)
    pair = leader, leader.model_copy(update={"range_m": leader.range_m + gap_m})
    bench.front_end.reflectors.targets = pair
    radars = {name: Radar(bench, method=name, seed=seed) for name in _METHODS}
    outcomes = {name: np.full((_PAIR_FRAMES, 3), np.nan) for name in radars}
    for k in range(_PAIR_FRAMES):
        frame = bench.acquire()
        for name, radar in radars.items():
            result = radar.process(frame)
            tracks = sorted(result.tracks, key=lambda track: track.range_m)
            ranges_m, _, azimuths_deg = np.transpose([target.at(result.looks[0].time_s) for target in pair])
            outcomes[name][k, 0] = 0
            if (
                len(tracks) == 2
                and np.abs(errors_m := [t.range_m for t in tracks] - ranges_m).max() < gap_m / 3
            ):
                aside_m = [t.position_m for t in tracks] - ranges_m[:, None] * unit_vector(azimuths_deg)[
                    :, :2
                ]
                outcomes[name][k] = 1, *(np.linalg.norm(e) / np.sqrt(2) for e in (errors_m, aside_m))
    return outcomes


def counted_right(seed: int, count: int, method: str = "samp") -> bool:
    """Whether one burst with no prior gives a detection at each target's range, and no other.

    The targets stand 3 m or more apart within 60 m, at any rate up to 30 m/s. The method is not told the count.
    """
    rng = np.random.default_rng(seed)
    ranges_m = 3000 + np.sort(rng.uniform(0, 60 - 3 * count, count)) + 3 * np.arange(count)
    targets = [{"range_m": r, "range_rate_m_s": rng.uniform(-30, 30), "snr_db": 10.0} for r in ranges_m]
    bench = _open(seed, False, targets=targets)
    result = next(Radar(bench, method=method, seed=seed).run(1))
    truths_m = [target.at(result.looks[0].time_s)[0] for target in bench.front_end.reflectors.targets]
    found, _ = assign(truths_m, [detection.range_m for detection in result.detections], _WITHIN_M)
    return len(found) == len(result.detections) == count


def counted_by_each(seed: int, count: int) -> dict[str, bool]:
    """`counted_right` for each method, on the same burst."""
    return {method: counted_right(seed, count, method) for method in _METHODS}


def run(runner: Runner) -> Findings:
    """Every study of the experiment."""
    yield from tracking(runner, clutter=False)
    yield from tracking(runner, clutter=True)
    yield from convoy(runner, clutter=False)
    yield from convoy(runner, clutter=True)
    yield from counting(runner)


def counting(runner: Runner, counts: Sequence[int] = (1, 2, 3, 4)) -> Findings:
    """Several targets in one burst. Either pursuit only proposes them, and the same evidence test counts."""
    for count in counts:
        outcomes = by_key(
            runner.trials("count", counted_by_each, count, 40 if runner.quick else 500, f"{count}")
        )
        right = {method: proportion(trials) for method, trials in outcomes.items()}
        for method, share in right.items():
            yield StudyRow("count", {"method": method, "targets": count, "right": share})
        yield Claim(
            f"SAMP's atoms, after the evidence test, give {count} target(s) and no other in 95% of trials",
            True,
            runner.lower(right["samp"]) >= 0.95,
            {"right": right["samp"], "right_by_matched_filter": right["matched"]},
        )
        gain = ratio(
            np.subtract(outcomes["samp"], outcomes["omp"], dtype=float), np.ones(len(outcomes["omp"]))
        )
        yield Claim(
            f"SAMP finds {count} target(s) in 5% more trials than OMP that is not told the count",
            False,
            runner.lower(gain) > 0.05,
            {"gain": gain, "right_by_omp": right["omp"]},
        )


def convoy(runner: Runner, *, clutter: bool) -> Findings:
    """Two targets within a range cell, at one speed and bearing. This is where pursuit matters."""
    study = "in convoy, in ground clutter" if clutter else "in convoy, in noise"
    outcomes = by_key(runner.trials(study, follow_pair, clutter, 3 if runner.quick else 30))
    settled = {name: np.array(trials)[:, _SETTLED:] for name, trials in outcomes.items()}
    held = {
        name: ratio(trials[..., 0].sum(axis=1), np.full(len(trials), trials.shape[1]))
        for name, trials in settled.items()
    }
    for name, trials in settled.items():
        figures = {"held": held[name]}
        if trials[..., 0].any():
            figures["range_rmse_m"] = rmse(_finite(trials[..., 1]))
            figures["position_rmse_m"] = rmse(_finite(trials[..., 2]))
        yield StudyRow(study, {"method": name, **figures})
        if name != "matched":
            text = f"{name.upper()} holds two targets {study}, in 90% of frames, and a matched filter in under half"
            holds = runner.lower(held[name]) >= 0.9 and runner.upper(held["matched"]) < 0.5
            yield Claim(text, True, holds, figures | {"held_by_matched_filter": held["matched"]})


def tracking(runner: Runner, *, clutter: bool) -> Findings:
    """One target from a moving platform, as in the publication. A matched filter meets the same limits."""
    study = "in ground clutter" if clutter else "in noise"
    outcomes = by_key(runner.trials(study, follow, clutter, 4 if runner.quick else 50))
    settled = {name: np.array(trials)[:, _SETTLED:] for name, trials in outcomes.items()}
    for name, trials in settled.items():
        frames = np.full(len(trials), trials.shape[1])
        figures = {
            "range_rmse_m": rmse(_finite(trials[..., 0])),
            "rate_rmse_m_s": rmse(_finite(trials[..., 1])),
            "held": ratio(np.isfinite(trials[..., 0]).sum(axis=1), frames),
            "false_per_frame": ratio(trials[..., 2].sum(axis=1), frames),
        }
        yield StudyRow(study, {"method": name, **figures})
        holds = (
            runner.upper(figures["range_rmse_m"]) <= 0.1
            and runner.upper(figures["rate_rmse_m_s"]) <= 0.1
            and runner.lower(figures["held"]) > 1 - _LAPSES
            and runner.upper(figures["false_per_frame"]) < _LAPSES
        )
        method = "A matched filter, with no pursuit," if name == "matched" else name.upper()
        text = (
            f"{method} tracks one target within 0.1 m and 0.1 m/s {study}, once settled, with no other track"
        )
        yield Claim(text, False, holds, figures)
        if name == "matched":
            continue
        over = rmse_ratio(_finite(trials[..., 0]), _finite(settled["matched"][..., 0]))
        text = f"{name.upper()} on half the samples places it better than a matched filter on all, {study}"
        yield Claim(text, False, runner.upper(over) < 1, {"rmse_ratio": over})

    curves = {
        name: {_PULSES * (k + 1): rmse(_finite(np.array(trials)[:, k, :1])) for k in range(_FRAMES)}
        for name, trials in outcomes.items()
    }
    axes = {"xlabel": "pulses", "ylabel": "range RMSE, m", "title": study.capitalize(), "ylim": (0, None)}
    yield Plot("clutter" if clutter else "noise", partial(draw_curves, curves, axes))


def _finite(errors: Floats) -> list[Floats]:
    """The errors (trials, frames) of each trial, without the frames that had no track."""
    return [trial[np.isfinite(trial)] for trial in errors]
