"""The experiment runner, with a toy experiment."""

import csv
import json
import math
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import typer

from sparsebeam.dsp import InputError
from sparsebeam.dsp.intervals import Interval, proportion, ratio, rmse, rmse_ratio
from sparsebeam.tools.reproduce import command, results
from sparsebeam.tools.reproduce.runner import Claim, Plot, Runner, StudyRow


def draw(seed, scale):
    return scale * np.random.default_rng(seed).standard_normal(3)


def toy(runner):
    error = rmse(runner.trials("noise", draw, 2.0, 50))
    yield StudyRow("noise", {"rmse": error, "trials": np.int64(50)})
    yield Claim("the error is under 3", True, np.bool_(error.high < 3), {"rmse": error, "none": math.nan})
    yield Claim("the error is under 1", runner.quick, error.high < 1)
    yield Plot("error", lambda figure: figure.subplots().plot([error.low, error.high]))


@pytest.fixture
def _toy(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(command.EXPERIMENTS, "toy", "toy")
    monkeypatch.setitem(sys.modules, "sparsebeam.tools.reproduce.toy", SimpleNamespace(run=toy))


def test_a_trial_depends_only_on_the_seed_the_study_and_its_index():
    seeds = Runner().seeds("a", 5)
    assert Runner(quick=True).seeds("a", 3) == seeds[:3]
    assert len({*seeds, *Runner().seeds("b", 5), *Runner(seed=1).seeds("a", 5)}) == 15
    with ThreadPoolExecutor(2) as pool:
        spread = Runner(map=pool.map).trials("a", draw, 1.0, 5)
    np.testing.assert_array_equal(spread, Runner().trials("a", draw, 1.0, 5))


@pytest.mark.parametrize("successes", [0, 7, 40])
def test_a_proportion_has_wilsons_interval(successes):
    share = proportion(trial < successes for trial in range(40))
    for limit in (share.low, share.high):  # each is 1.96 of its own deviations from the measured share
        assert abs(limit - successes / 40) == pytest.approx(
            1.96 * math.sqrt(limit * (1 - limit) / 40), abs=1e-4
        )
    assert share.low < share.high


def test_a_reduced_run_is_capped_and_judged_on_its_measured_values():
    figure = Interval(2.0, 1.0, 3.0)
    assert (Runner().lower(figure), Runner().upper(figure)) == (1, 3)
    for reduced in (Runner(quick=True), Runner(max_trials=3)):
        assert (reduced.lower(figure), reduced.upper(figure)) == (2, 2)
    assert [len(Runner(max_trials=3).trials("a", draw, 1.0, count)) for count in (2, 9)] == [2, 3]


def test_the_bootstrap_covers_the_true_ratio():
    rng = np.random.default_rng(0)
    found = [rmse_ratio(2 * rng.standard_normal((40, 3)), rng.standard_normal((40, 2))) for _ in range(100)]
    assert 86 <= sum(interval.low < 2 < interval.high for interval in found) <= 99
    assert ratio([1, 3] * 3, [2, 6] * 3).low == 0.5


def test_no_trials_give_no_figure():
    assert all(math.isnan(interval.low) for interval in (proportion([]), rmse([]), rmse([[], []])))
    assert rmse([[], [3.0, -3.0]] * 3).high == 3


@pytest.mark.usefixtures("_toy")
def test_claims_are_printed_and_the_results_kept(tmp_path, capsys):
    command.reproduce("toy", json_lines=True, workers=0)
    printed = capsys.readouterr().out
    first, second = map(json.loads, printed.splitlines())
    assert (first["holds"], first["none"], second["required"], second["holds"]) == (True, None, False, False)
    assert first["rmse_low"] < 2 < first["rmse_high"]
    folder = tmp_path / "reproduced" / "toy"
    assert (folder / "toy.jsonl").read_text() == printed
    (row,) = csv.DictReader((folder / "toy.csv").read_text().splitlines())
    assert float(row["rmse"]) == first["rmse"]
    assert (folder / "toy-error.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="earlier run"):
        command.reproduce("toy", out=folder)


@pytest.mark.usefixtures("_toy")
def test_a_required_claim_that_fails_fails_the_command(tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.setattr(results, "find_spec", lambda name: None)
    (tmp_path / "reproduced" / "toy").mkdir(parents=True)
    with pytest.raises(typer.Exit) as stop:
        command.reproduce("toy", quick=True, workers=0)
    assert stop.value.exit_code == 1
    assert "FAILS  the error is under 1" in capsys.readouterr().out
    assert "sparsebeam[gui]" in caplog.text
    assert {path.name for path in (tmp_path / "reproduced" / "toy-2").iterdir()} == {"toy.csv", "toy.jsonl"}


@pytest.mark.usefixtures("_toy")
def test_mistakes_are_explained(tmp_path):
    with pytest.raises(InputError, match="did you mean 'carrier-doa'"):
        command.reproduce("carrier")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="another folder"):
        command.reproduce("toy", out=tmp_path / "file")
