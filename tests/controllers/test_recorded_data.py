"""Recordings that were made without this code: synthetic ones with a stated truth, and measured ones."""

import re

import numpy as np
import pytest
from measured import rtl_results, sivers_errors_deg, truth_rows

from bluetooth_ring import errors_deg, numpy_bartlett_errors_deg, packets
from experiments import broadside_errors_deg
from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import BartlettEstimator, SblEstimator
from sparsebeam.hal import SoftwareCombiner, open_bench
from support import azimuths, rms, sparsebeam

POWDER_TRUTH_DEG = {1: -11.7758, 4: 13.0965, 6: 24.2299, 8: 28.3891}


def run(path, channels=None):
    with open_bench(f"{path}.sigmf-meta") as bench:
        return list(DirectionFinder(SoftwareCombiner(bench, channels, 8) if channels else bench).run())


@pytest.mark.parametrize(("name", "truth", "snr_db"), [("pair", [-21.4, -13.4], 10), ("loud", [27.2], 40)])
def test_synthetic_examples_give_their_truth(synthetic, name, truth, snr_db):
    results = run(synthetic / name)
    assert [result.time_s for result in results] == pytest.approx(0.05 * np.arange(10))
    for result in results:
        assert result.flags == ()
        assert azimuths(result.detections) == pytest.approx(truth, abs=0.35)
        assert result.detections[0].snr_db == pytest.approx(snr_db, abs=1.5)
    assert azimuths(results[-1].tracks) == pytest.approx(truth, abs=0.2)


def test_an_uncalibrated_board_is_flagged_in_every_frame(synthetic):
    assert all({"poor_fit", "model_mismatch"} & set(r.flags) for r in run(synthetic / "uncalibrated"))


@pytest.mark.parametrize(("channels", "median_deg"), [(None, 0.9), (4, 1.0)])
def test_powder_good_runs(recordings, channels, median_deg):
    errors = []
    for number, true_deg in POWDER_TRUTH_DEG.items():
        results = run(recordings / "powder-mmimo-24el" / "sigmf" / f"run{number}", channels)
        errors += broadside_errors_deg(results, true_deg)
        assert len(results) == 20
        assert results[-1].tracks
        assert "ambiguous" in results[-1].flags
        assert [r.frame for r in results if "non_finite" in r.flags] == ([0] if number == 8 else [])
    assert np.median(errors) <= median_deg
    assert np.mean(np.less(errors, 3)) >= 0.95


@pytest.mark.parametrize("options", [(), ("--channels", 4, "--dwells", 8)])
def test_powder_run_2_gives_no_track_and_says_why(recordings, options):
    output = sparsebeam(
        "track", recordings / "powder-mmimo-24el" / "sigmf" / "run2.sigmf-meta", *options
    ).stdout
    assert re.search("No confident track: (most|many) frames fit no set of plane waves", output)


def test_bluetooth_packets_are_placed_as_well_as_by_the_published_baseline(recordings):
    """Bartlett's 4.4° answers every packet. By default SBL declines the tenth that noise could have made."""
    snapshots, truth_deg = packets(recordings / "ble-uca-8el")
    baseline = numpy_bartlett_errors_deg(snapshots, truth_deg)
    assert np.median(baseline) == pytest.approx(4.4, abs=0.15)
    bartlett = errors_deg(BartlettEstimator(sources=1), snapshots[::200], truth_deg[::200])
    assert bartlett == pytest.approx(baseline[::200], abs=0.15)  # half of the baseline's grid step

    snapshots, truth_deg, baseline = snapshots[::20], truth_deg[::20], baseline[::20]
    errors = errors_deg(SblEstimator(), snapshots, truth_deg)
    answered = errors < 180
    assert np.mean(answered) > 0.88
    assert np.median(errors[answered]) <= min(4.4, np.median(baseline[answered]) + 0.1)

    # Now with misses, once the declined packets have had a lower threshold. The median of a twentieth scatters by
    # 0.23°, and Bartlett's is 4.52° on this one. So the limit is that of the same packets, and not 4.4°.
    errors[~answered] = errors_deg(SblEstimator(false_alarm=0.4), snapshots[~answered], truth_deg[~answered])
    assert np.median(errors) <= np.median(baseline) + 0.1


def test_rtl_sdrs_in_a_room_give_tracks_and_honest_deviations(recordings):
    folder, covered, tracked = recordings / "rtlsdr-nearfield-9el", [], []
    for row in truth_rows(folder):
        results = rtl_results(folder / row["file"], frames=3)
        errors = np.array([r.detections[0].azimuth_deg - float(row["azimuth_deg"]) for r in results])
        covered += list(np.abs(errors) <= [2 * r.detections[0].std_deg for r in results])
        tracked.append(bool(results[-1].tracks))
        assert ("channels_out_of_step" in results[0].flags) == bool(row["channels_out_of_step"])
    assert np.mean(tracked) >= 0.9
    assert np.mean(covered) >= 0.8


@pytest.mark.parametrize(("name", "true_deg"), [("signal20", 0), ("signal56", -15)])
def test_rtl_sdrs_that_are_out_of_step_are_named_and_aligned(recordings, name, true_deg):
    path = recordings / "rtlsdr-nearfield-9el" / f"{name}.mat"
    assert rtl_results(path, frames=1)[0].notes["channels_out_of_step"] == (
        "Counting from 0, channel 1 is 288 samples ahead, channel 2 is 413 samples ahead, "
        "channel 4 is 682 samples ahead."
    )
    results = rtl_results(path, frames=3, align=True)
    assert not any("channels_out_of_step" in result.flags for result in results)
    assert rms([result.detections[0].azimuth_deg - true_deg for result in results]) <= 5


def test_a_real_beamformer_gives_bearings_from_eight_coherent_settings(recordings):
    errors = sivers_errors_deg(recordings / "sivers-analog-16el", 8, coherent_dwells=True)
    assert np.median(errors) <= 1
    assert errors.max() <= 4
