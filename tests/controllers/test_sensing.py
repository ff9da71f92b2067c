"""The sensing loop, on the mock and on recordings."""

from dataclasses import replace

import numpy as np
import pytest

from sparsebeam.controllers import SENSING_ADVICE, CarrierSensor
from sparsebeam.dsp import ArrayModel, InputError
from sparsebeam.hal import Recorder, Replay, SoftwareCombiner
from support import gaussian, mock

SOURCES = [
    {"carrier_hz": 410e6, "azimuth_deg": -120.0, "snr_db": 20.0, "waveform": "tone"},
    {"carrier_hz": 850e6, "azimuth_deg": 35.0, "snr_db": 14.0, "waveform": "tone"},
]


def small_l(*sources, **keys):
    array = {"arm_elements": 32, "pitch_m": 0.1}
    return mock(*sources, preset="l-array", array=array, receiver={"channels": 63}, **keys)


def assert_finds(result, sources=SOURCES):
    assert [c.frequency_hz for c in result.detections] == pytest.approx(
        [s["carrier_hz"] for s in sources], abs=6e6
    )
    assert [c.azimuth_deg for c in result.detections] == pytest.approx(
        [s["azimuth_deg"] for s in sources], abs=0.5
    )


def test_a_recording_from_another_generator(synthetic):
    sources = [{"carrier_hz": hz, "azimuth_deg": deg} for hz, deg in [(620e6, -57), (330e6, 48), (870e6, 12)]]
    with Replay(synthetic / "l-array.sigmf-meta", needs_frequency=False) as bench:
        results = list(CarrierSensor(bench, 1e9).run())
    assert [(result.frame, result.flags) for result in results] == [(0, ()), (1, ()), (2, ())]
    for result in results:
        assert_finds(result, sources)


def test_the_samples_of_every_dwell_count():
    (one,), (many,) = (CarrierSensor(small_l(*SOURCES, dwells=n, samples=n), 1e9).run(1) for n in (1, 4))
    assert_finds(many)
    assert many.samples == 16
    assert many.detections[0].std_deg == pytest.approx(one.detections[0].std_deg / 4, rel=0.3)


def test_dc_offsets_make_no_ghosts():
    bench = small_l(*SOURCES, samples=128, simulation={"dc_counts": 40})
    for result in CarrierSensor(bench, 1e9).run(5):
        assert_finds(result)


def test_a_recording_with_no_frequency_can_be_recorded_again(tmp_path):
    bench = small_l(*SOURCES)
    bench.receiver.frequency_hz = 0.0
    with Recorder(bench, tmp_path / "run") as recorder:
        live = [result.detections for result in CarrierSensor(recorder, 1e9).run(2)]
    assert "core:frequency" not in (tmp_path / "run.sigmf-meta").read_text()
    with Replay(tmp_path / "run.sigmf-meta", needs_frequency=False) as replay:
        assert [result.detections for result in CarrierSensor(replay, 1e9).run()] == live


def test_known_gains_are_undone():
    bench = small_l(*SOURCES, samples=16, simulation={"uncalibrated": True})
    frame, board = bench.acquire(), bench.front_end
    assert "poor_fit" in CarrierSensor(bench, 1e9).process(frame).flags
    gains = board.channel_gains * board.true_array.coupling.diagonal()
    bench._setup = replace(bench.setup, array=ArrayModel(bench.setup.array.positions_m, gains=gains))
    result = CarrierSensor(bench, 1e9).process(frame)
    assert_finds(result)
    assert not result.flags


def test_the_limits_that_were_set_are_flagged():
    (low,) = CarrierSensor(small_l(*SOURCES), 6e8).run(1)
    assert_finds(low, SOURCES[:1])
    assert low.estimate.above_band[0].frequency_hz == pytest.approx(850e6, abs=6e6)
    (few,) = CarrierSensor(small_l(*SOURCES), 1e9, max_sources=1).run(1)
    assert (low.flags, few.flags) == (("above_band",), ("crowded",))
    assert {*low.flags, *few.flags} <= set(SENSING_ADVICE)


def test_a_damaged_frame_still_gives_a_result():
    bench = small_l(*SOURCES, samples=2)
    sensor, frame = CarrierSensor(bench, 1e9), bench.acquire()
    (dwell,) = frame.dwells

    def result_for(samples):
        return sensor.process(replace(frame, dwells=(replace(dwell, samples=samples),)))

    dwell.samples[3, 0] = np.inf
    spoilt = result_for(dwell.samples)
    assert_finds(spoilt)
    assert (spoilt.flags, spoilt.samples) == (("non_finite",), 1)
    nothing = [result_for(np.full((63, 2), value, complex)) for value in (np.nan, 0, 7)]
    nothing.append(sensor.process(replace(frame, dwells=(), flags=("dropped_dwell",))))
    assert [result.flags for result in nothing] == [
        ("non_finite",),
        ("no_signal",),
        ("no_signal",),
        ("dropped_dwell",),
    ]
    assert not any(result.detections for result in nothing)


def test_a_combiner_is_refused():
    with pytest.raises(InputError, match="its own receiver"):
        CarrierSensor(SoftwareCombiner(small_l(samples=8), 3, 8), 1e9)
    bench = small_l()
    frame = bench.acquire()
    mixed = replace(frame.dwells[0], phi=gaussian(np.random.default_rng(0), 63, 63))
    with pytest.raises(InputError, match="combines elements"):
        CarrierSensor(bench, 1e9).process(replace(frame, dwells=(mixed,)))
