"""`reproduce pulse-doppler`: OMP, SAMP and a matched filter with the Kalman filter, over 300 pulses."""

from functools import partial
from typing import Any

import numpy as np

from ...controllers import Radar
from ...dsp import Floats
from ...hal import MockBench, open_radar
from .intervals import proportion, rmse, rmse_ratio
from .runner import Claim, Findings, Plot, Row, Runner
from .scores import draw_curves

_FRAMES, _PULSES = 38, 8  # 304 pulses
_SETTLED = 6  # frames
_METHODS = ("omp", "samp", "matched")


def _open(seed: int, clutter: bool, **simulation: Any) -> MockBench:
    keys: dict[str, Any] = simulation | {"seed": seed} | ({} if clutter else {"clutter": []})
    bench = open_radar("mock:pulse-doppler", {"simulation": keys})
    assert isinstance(bench, MockBench)
    return bench


def follow(seed: int, clutter: bool) -> dict[str, Floats]:
    """(frames, 2) for each method: the errors in range and rate of the nearest track, or NaN without one.

    OMP is told the count, as in the publication. No method is told where the target is.
    """
    bench = _open(seed, clutter)
    (target,) = bench.front_end.reflectors.targets
    radars = {
        name: Radar(bench, method=name, targets=1 if name == "omp" else None, seed=seed) for name in _METHODS
    }
    errors = {name: np.full((_FRAMES, 2), np.nan) for name in radars}
    for k in range(_FRAMES):
        frame = bench.acquire()
        for name, radar in radars.items():
            result = radar.process(frame)
            misses = [
                np.subtract([t.range_m, t.range_rate_m_s], target.at(result.looks[0].time_s)[:2])
                for t in result.tracks
            ]
            errors[name][k] = min(misses, key=lambda miss: abs(miss[0]), default=np.nan)
    return errors


def counted_right(seed: int, count: int) -> bool:
    """By SAMP in one burst with no prior: targets 3 m or more apart, within 60 m, at any rate up to 30 m/s."""
    rng = np.random.default_rng(seed)
    ranges_m = 3000 + np.sort(rng.uniform(0, 60 - 3 * count, count)) + 3 * np.arange(count)
    targets = [{"range_m": r, "range_rate_m_s": rng.uniform(-30, 30), "snr_db": 10.0} for r in ranges_m]
    return len(next(Radar(_open(seed, False, targets=targets), seed=seed).run(1)).detections) == count


def run(runner: Runner) -> Findings:
    for clutter in (False, True):
        yield from _tracking(runner, clutter, 4 if runner.quick else 50)
    for count in range(1, 5):
        right = proportion(
            runner.trials("count", counted_right, count, 60 if runner.quick else 500, f"{count}")
        )
        yield Row("count", {"method": "samp", "targets": count, "right": right})
        # Sixty trials cannot put the lower limit above 95% unless none fails.
        holds = (right.value if runner.quick else right.low) >= 0.95
        yield Claim(f"SAMP counts {count} target(s) right in 95% of trials", True, holds, {"right": right})


def _tracking(runner: Runner, clutter: bool, trials: int) -> Findings:
    study = "in ground clutter" if clutter else "in noise"
    outcomes = runner.trials(study, follow, clutter, trials)
    errors = {name: np.array([outcome[name] for outcome in outcomes]) for name in _METHODS}
    settled = {
        name: [trial[np.isfinite(trial[:, 0])] for trial in e[:, _SETTLED:]] for name, e in errors.items()
    }
    for name, held in settled.items():
        figures = {
            "range_rmse_m": rmse([trial[:, 0] for trial in held]),
            "rate_rmse_m_s": rmse([trial[:, 1] for trial in held]),
            "held": proportion(np.isfinite(errors[name][:, _SETTLED:, 0]).ravel()),
        }
        yield Row(study, {"method": name, **figures})
        if name != "matched":
            holds = (
                max(figures["range_rmse_m"].high, figures["rate_rmse_m_s"].high) <= 0.1
                and figures["held"].value > 0.98
            )
            yield Claim(
                f"{name.upper()} tracks within 0.1 m and 0.1 m/s {study}, once settled", True, holds, figures
            )
            over = rmse_ratio([trial[:, 0] for trial in held], [trial[:, 0] for trial in settled["matched"]])
            text = (
                f"{name.upper()} on half the samples places it better than a matched filter on all, {study}"
            )
            yield Claim(text, False, over.high < 1, {"rmse_ratio": over})
    curves = {
        name: {_PULSES * (k + 1): rmse([x[np.isfinite(x)] for x in e[:, k, :1]]) for k in range(3, _FRAMES)}
        for name, e in errors.items()
    }
    axes = {"xlabel": "pulses", "ylabel": "range RMSE, m", "title": study.capitalize(), "ylim": (0, None)}
    yield Plot("clutter" if clutter else "noise", partial(draw_curves, curves, axes))
