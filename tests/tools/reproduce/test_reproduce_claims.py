"""Each required claim holds, and fails on the same trials once the method that it names is taken out."""

import sys
from functools import partial

import numpy as np
import pytest

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import Clutter, ParticleTracker, Prior
from sparsebeam.dsp.carriers.filter import run_filter
from sparsebeam.dsp.carriers.fit import StepFit
from sparsebeam.dsp.carriers.start import StartSearch
from sparsebeam.dsp.radar import ClutterSblFinder, MatchedFinder, PursuitFinder
from sparsebeam.dsp.radar.blind_clutter import PulsePool
from sparsebeam.dsp.radar.mimo_em import em_detections
from sparsebeam.dsp.solvers.l1 import L1Solution, weighted_l1
from sparsebeam.tools.reproduce import (
    adaptive_phi,
    adaptive_phi_trials,
    carrier_doa,
    clutter_sbl,
    clutter_sbl_trials,
    pulse_doppler,
)
from sparsebeam.tools.reproduce.runner import Claim, Runner


def replace_everywhere(patch, function, stand_in):
    """In every module of the product that has imported it."""
    for name, module in list(sys.modules.items()):
        if name.startswith("sparsebeam.") and vars(module).get(function.__name__) is function:
            patch.setattr(module, function.__name__, stand_in)


def no_design(patch, unaimed):
    def finder(bench, *, design, **stages):
        return DirectionFinder(bench, design=unaimed if design == "adaptive" else design, **stages)

    patch.setattr(adaptive_phi_trials, "DirectionFinder", finder)


def no_proposal(patch):
    def tracker(*, proposal, **settings):
        return ParticleTracker(proposal="bootstrap", **settings)

    patch.setattr(adaptive_phi_trials, "ParticleTracker", tracker)


def no_l1(patch):
    def nothing(table, *_, **__):
        return L1Solution(np.zeros(table.shape[1] - 1), 1.0, 0.0)

    replace_everywhere(patch, weighted_l1, nothing)


def no_prior_weights(patch):
    patch.setattr(Prior, "weights", lambda self, grid, *_: np.ones(len(grid)))


def no_search(patch):
    def nothing(self, data):
        return StepFit(np.zeros((len(data), 2), int), data, np.empty((0, 2))), []

    patch.setattr(StartSearch, "run", nothing)


def no_spatial_filter(patch):
    replace_everywhere(patch, run_filter, lambda kind, array, samples, noise, start: (start, None))


def no_pursuit(patch):
    """The matched filter's peaks stand in for it."""
    patch.setattr(PursuitFinder, "_echoes", MatchedFinder._echoes)


def no_clutter_model(patch):
    def white(self, basis):
        return np.linalg.qr(basis)[0].conj().T / clutter_sbl_trials.NOISE_COUNTS

    patch.setattr(Clutter, "matched_filter", white)
    patch.setattr(clutter_sbl_trials.ClutterScene, "true_clutter", lambda self, finder: 0.0)


def no_algorithm_1(patch):
    patch.setattr(PulsePool, "without_targets", lambda self, rng: self._pulses)


def no_off_grid_estimator(patch):
    patch.setattr(ClutterSblFinder, "detect", em_detections)


# A study, its trials, and how its method is taken out.
ABLATIONS = {
    "dense Φ": (adaptive_phi.dense, 2, partial(no_design, unaimed="gaussian")),
    "grouped Φ": (
        partial(adaptive_phi.grouped, channels_a_group=[1, 4]),
        2,
        partial(no_design, unaimed="random"),
    ),
    "particle proposal": (adaptive_phi.proposals, 1, no_proposal),
    "ℓ1": (adaptive_phi.reflection, 8, no_l1),
    "ℓ1's weights": (adaptive_phi.prior_weights, 8, no_prior_weights),
    "carrier search": (carrier_doa.six_sources, 3, no_search),
    "spatial EKF and UKF": (carrier_doa.coarse_start, 2, no_spatial_filter),
    "pursuit of a convoy": (partial(pulse_doppler.convoy, clutter=True), 1, no_pursuit),
    "pursuit of several": (partial(pulse_doppler.counting, counts=[3]), 20, no_pursuit),
    "clutter and the bound": (partial(clutter_sbl.bound, shares=[0.5]), 1, no_clutter_model),
    "clutter and false alarms": (clutter_sbl.false_alarm_rate, 1, no_clutter_model),
    "clutter and detection": (clutter_sbl.detection, 1, no_clutter_model),
    "clutter beside targets": (clutter_sbl.no_empty_pulses, 1, no_algorithm_1),
    "off-grid estimator": (clutter_sbl.figure_4, 1, no_off_grid_estimator),
}


def verdicts(study, trials):
    findings = study(Runner(quick=True, max_trials=trials))
    return {f.text: bool(f.holds) for f in findings if isinstance(f, Claim) and f.required}


@pytest.mark.parametrize("name", ABLATIONS)
def test_a_required_claim_holds_only_with_its_method(name, monkeypatch):
    study, trials, take_out = ABLATIONS[name]
    intact = verdicts(study, trials)
    assert intact
    assert [text for text, holds in intact.items() if not holds] == []
    take_out(monkeypatch)
    ablated = verdicts(study, trials)
    assert ablated
    assert [text for text, holds in ablated.items() if holds] == []
