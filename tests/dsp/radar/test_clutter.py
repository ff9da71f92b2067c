import numpy as np
import pytest

from sparsebeam.controllers import DirectionFinder, learn_clutter
from sparsebeam.dsp import Clutter
from sparsebeam.dsp.radar.mimo_em import em_sbl
from sparsebeam.tools.reproduce import clutter_sbl_trials as trials
from support import azimuths, gaussian, json_lines, mock, rms, sparsebeam


def test_shrinkage_predicts_new_snapshots_better_than_the_sample_covariance():
    rng = np.random.default_rng(0)
    root = np.hstack([10 * gaussian(rng, 40, 4), np.eye(40)])
    seen, truth = root @ gaussian(rng, 44, 50), root @ root.conj().T

    def divergence(whitener):
        values = np.linalg.eigvalsh(whitener @ truth @ whitener.conj().T)
        return np.sum(values - np.log(values) - 1)

    plain = np.linalg.inv(np.linalg.cholesky(seen @ seen.conj().T / 50))
    assert divergence(Clutter.learn(seen).whitener) < divergence(plain) / 5


def test_em_without_clutter_finds_the_powers_of_orthogonal_atoms():
    theta = np.fft.fft(np.eye(32))[:, :8] / np.sqrt(32)
    r = theta @ np.array([0, 300, 0, 0, 200j, 0, 0, 0]) + gaussian(np.random.default_rng(0), 32)
    *_, alpha = em_sbl(theta, r, np.zeros((32, 32), complex), 1.0)
    assert alpha[[1, 4]] == pytest.approx([300**2, 200**2], rel=0.02)
    assert np.delete(alpha, [1, 4]).max() < 5


def test_the_published_scene_is_near_the_bound_with_true_and_learned_clutter():
    scores = trials.against_the_bound(3, (0.5, (400,), 100))
    bound_deg = rms(scores["bound"].errors_deg)
    assert all(scores[400].found)
    assert 0.85 < rms(scores["true"].errors_deg) / bound_deg < 1.3
    assert rms(scores[400].errors_deg) / bound_deg < 1.5


def test_a_recorded_interferer_is_left_out_of_track(tmp_path):
    interferer, wanted = {"azimuth_deg": 30.0, "snr_db": 25.0}, {"azimuth_deg": -12.0, "snr_db": 3.0}
    with mock(interferer, preset="fmcomms5") as empty:
        clutter = learn_clutter(empty, 10)
    for learned, expected in ((None, [-12, 30]), (clutter, [-12])):
        with mock(interferer, wanted, preset="fmcomms5") as bench:
            *_, last = DirectionFinder(bench, clutter=learned).run(5)
        assert azimuths(last.tracks) == pytest.approx(expected, abs=0.5)

    sparsebeam("track", "mock:fmcomms5", "--emitter", 30, "--frames", 10, "--record", tmp_path / "room")
    scene = "mock:fmcomms5", "--emitter", 30, "--emitter", -12, "--frames", 5
    (track,) = json_lines("track", *scene, "--clutter", tmp_path / "room.sigmf-meta")[-1]["tracks"]
    assert track["azimuth_deg"] == pytest.approx(-12, abs=0.5)
