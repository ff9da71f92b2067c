"""Scores charge for misses and for false detections."""

from itertools import permutations

import numpy as np
import pytest

from sparsebeam.dsp.intervals import proportion
from sparsebeam.tools.reproduce.runner import Runner
from sparsebeam.tools.reproduce.scores import Score, assign, false_of, found_of, rmse_claim, rmse_of, score

TRUTH_DEG = np.array([-20.0, 0.0, 20.0])


def trials(report, count=40):
    """Scores of ten frames each. `report` makes a frame's azimuths from a random generator."""
    generators = map(np.random.default_rng, range(count))
    return [score([TRUTH_DEG] * 10, [report(rng) for _ in range(10)], 2.0) for rng in generators]


def honest(rng):
    return rng.normal(TRUTH_DEG, 0.3)


def beats_the_honest(scores):
    return rmse_claim(Runner(), "", scores, trials(honest), 0.9, required=True).holds


def test_one_report_cannot_stand_for_two_targets():
    assert score([np.array([0.0, 1.0])], [[0.25]], 2.0) == Score([True, False], [0.25], [0])


def test_far_and_spare_reports_are_false_detections():
    scored = score([TRUTH_DEG, TRUTH_DEG, np.empty(0)], [[0.5, -0.25, 50.0], [], [3.0]], 2.0)
    assert scored == Score([False, True, False] + [False] * 3, [-0.25], [2, 0, 1])
    assert (scored.mistakes, false_of([scored]).value) == (8, 1)


@pytest.mark.parametrize("seed", range(10))
def test_the_assignment_is_the_best_of_all(seed):
    truths, reports = np.split(np.random.default_rng(seed).uniform(0, 6, 7), [3])
    targets, matches = assign(truths, reports, 1.0)
    cost = np.sum((truths[targets] - reports[matches]) ** 2) + len(truths) - len(targets)
    assert cost == pytest.approx(
        min(np.minimum((truths - p) ** 2, 1).sum() for p in permutations(reports, 3))
    )


def test_guessing_more_or_reporting_less_lowers_the_rmse_but_wins_no_claim():
    guessing = trials(lambda rng: np.concatenate([honest(rng) for _ in range(4)]))
    timid = trials(lambda rng: rng.normal(TRUTH_DEG[:2], 0.1))
    for scores in (guessing, timid):
        assert rmse_of(scores).high < 0.2
        assert not beats_the_honest(scores)
    assert not beats_the_honest(trials(honest))
    assert beats_the_honest(trials(lambda rng: rng.normal(TRUTH_DEG, 0.2)))


def test_misses_that_come_in_runs_widen_the_interval():
    scores = [Score([trial > 0] * 100, []) for trial in range(10)]
    assert found_of(scores).low <= 0.7 < 0.87 < proportion(f for s in scores for f in s.found).low
    assert found_of(scores[1:]).low < 1
