"""Spikes, interference, lost packets and jitter, on scenes written from the closed form."""

import numpy as np
import pytest

from radar_scenes import SAMPLES, SPOILERS, Fmcw, line, mover, spoilt_scene
from sparsebeam.controllers import Radar
from sparsebeam.dsp import Dwell
from sparsebeam.dsp.radar.repair import repaired
from support import gaussian


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fault", SPOILERS)
def test_the_target_alone_is_found_and_the_fault_is_flagged(fault, seed):
    bench, target = spoilt_scene(fault, seed)
    results = bench.results(4)
    for result in results:
        (echo,) = result.detections
        range_m, azimuth_deg, *_ = target(result.time_s)
        assert echo.range_m == pytest.approx(range_m, abs=0.1)
        assert echo.range_rate_m_s == pytest.approx(3, abs=0.2)
        assert echo.azimuth_deg == pytest.approx(azimuth_deg, abs=2)
        assert result.flags == SPOILERS[fault][1]
    assert len(results[-1].tracks) == 1


@pytest.mark.parametrize("ramps", [1, 16])
def test_a_spike_under_a_strong_mover_is_replaced_by_the_true_sample(ramps):
    clean = (
        Fmcw([mover(7.0, 3.0, amplitude=300), mover(12.0, amplitude=300)], line(2), ramps).acquire().dwells
    )
    dwells = [Dwell(d.phi, d.samples.copy(), d.time_s, d.sweep_hz_s) for d in clean]
    dwells[ramps // 2].samples[1, 30] += 100
    usable, flags = repaired(dwells)
    assert flags == ["interference"]
    assert max(np.abs(a.samples - b.samples).max() for a, b in zip(usable, clean, strict=True)) < 5


def test_a_lone_ramp_that_lost_a_packet_is_left_out():
    (dwell,) = Fmcw([], line(2), 1).acquire().dwells
    dwell.samples[0, 10:40] = -32768
    assert repaired([dwell]) == ([], ["lost_samples"])


@pytest.mark.parametrize("kind", ["coarse converter", "dead channel", "padded", "no noise"])
def test_sound_samples_with_equal_values_are_left_alone(kind):
    y = gaussian(np.random.default_rng(0), 16, 2, SAMPLES)
    if kind == "coarse converter":
        y = np.round(0.5 * y)
    elif kind == "no noise":
        y = np.exp(1j * (0.7 * np.arange(16)[:, None, None] + 0.3 * np.arange(SAMPLES))) + 0 * y
    else:
        y[np.s_[:, 1] if kind == "dead channel" else np.s_[..., -20:]] = 0
    dwells = [Dwell(np.eye(2), samples, 0.0, 1e12) for samples in y]
    assert repaired(dwells) == (dwells, [])


def test_cfar_holds_its_rate_along_the_ridges_of_walls():
    walls = [mover(r, azimuth_deg=r, amplitude=a) for r, a in ((6.0, 100), (12.0, 20), (19.0, 300))]
    bench = Fmcw(walls, line(2), 16, jitter_s=1.1e-9)
    radar = Radar(bench, false_alarm=0.1)
    alarms = [bool(radar.finder.find(bench.acquire().dwells, [])[0].echoes) for _ in range(150)]
    assert np.mean(alarms) < 0.2
