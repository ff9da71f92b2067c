"""What every live bench must do. `--bench=FILE` runs it on yours, which is neither made to transmit nor turned."""

import time

import numpy as np
import pytest

from sparsebeam.dsp import InputError
from sparsebeam.hal import Recorder, Replay, open_bench
from sparsebeam.hal.emulators import BENCHES
from sparsebeam.hal.visa.frame_combiner import FrameCombinerSection


def pytest_generate_tests(metafunc):
    scenes = {f"mock:{name}": pytest.mark.scene(preset=name, dwells=3) for name in BENCHES[:2]}
    scenes |= {name: pytest.mark.scene(preset=name, emulated=True, dwells=3) for name in BENCHES}
    scenes["table"] = pytest.mark.scene(file=str(FrameCombinerSection.example), emulated=True, dwells=3)
    own = metafunc.config.getoption("--bench")
    cases = [own] if own else [pytest.param(name, marks=scene) for name, scene in scenes.items()]
    metafunc.parametrize("source", cases, indirect=True)


@pytest.fixture(autouse=True)
def source(request):
    """What `bench` has open, and its emulation if it has one."""
    emulation = request.getfixturevalue("emulation") if request.param in (*BENCHES, "table") else None
    return emulation.path if emulation else request.param, emulation


def weights(bench, dwells=3):
    network = bench.setup.network
    if network is None:
        return None
    return network.mask * np.exp(2j * np.pi * np.random.default_rng(1).random((dwells, *network.mask.shape)))


def test_samples_are_whole_counts_in_the_length_asked_for(bench):
    receiver = bench.receiver
    for length in (256, 1000, 256):
        receiver.flush()
        samples = receiver.read(length)
        parts = samples.view(np.float32)
        assert (samples.shape, samples.dtype) == ((receiver.channels, length), np.complex64)
        assert np.array_equal(parts, np.rint(parts))
        assert np.abs(parts).max() <= receiver.full_scale + 1
        assert len({row.tobytes() for row in samples}) == receiver.channels
        assert samples.std(axis=1).min() > 0


def test_the_setup_states_the_devices(bench):
    setup, receiver = bench.setup, bench.receiver
    assert (setup.frequency_hz, setup.sample_rate_hz) == (receiver.frequency_hz, receiver.sample_rate_hz)
    assert receiver.conditions
    assert all(key.startswith("receiver_") for key in receiver.conditions)
    assert all(key.startswith(("receiver_", "combiner_")) for key in setup.conditions)
    assert all(isinstance(value, str | int | float) for value in setup.conditions.values())


def test_each_dwell_carries_the_weights_that_were_applied(bench, source):
    network, emulation = bench.setup.network, source[1]
    frame = bench.acquire(weights(bench))
    assert len(frame.dwells) == (bench.setup.dwells if network is None else 3)
    for dwell in frame.dwells:
        expected = np.eye(bench.setup.channels) if network is None else network.realise(dwell.phi)
        np.testing.assert_allclose(dwell.phi, expected, atol=1e-9)
        if emulation is not None:
            np.testing.assert_allclose(dwell.phi, emulation.radio.sampled_under(dwell.samples), atol=1e-6)


def test_the_combiner_takes_the_nearest_states_and_refuses_what_it_lacks(bench):
    if bench.combiner is None:
        with pytest.raises(InputError, match="no combiner"):
            bench.acquire(np.ones((1, bench.setup.channels, bench.setup.channels), complex))
        return
    phi = weights(bench)[0]
    np.testing.assert_allclose(bench.combiner.apply(phi), bench.setup.network.realise(phi), atol=1e-9)
    with pytest.raises(InputError, match="above 1"):
        bench.combiner.apply(2 * phi)


def test_samples_postdate_the_weights(bench):
    """Switching every path off must show in the very next dwell. On a real bench, this needs a source."""
    network = bench.setup.network
    if network is None or network.gains is None:
        pytest.skip("no gains to switch")
    first = np.arange(network.elements) == network.mask.argmax(axis=1)[:, None]
    for _ in range(3):
        on, off = (bench.dwell(gain * first.astype(complex)).samples.var(axis=1).sum() for gain in (1, 0))
        assert on > 2 * off


def test_times_rise_and_are_real_on_hardware(bench, source):
    times_s = [dwell.time_s for dwell in bench.acquire(weights(bench)).dwells]
    time.sleep(0.05)
    later_s = bench.acquire(weights(bench)).time_s
    assert (np.diff([*times_s, later_s]) > 0).all()
    assert later_s - times_s[-1] >= 0.05 or str(source[0]).startswith("mock:")


def test_a_recording_loses_nothing(bench, tmp_path):
    with Recorder(bench, tmp_path / "run") as recorder:
        frame = recorder.acquire(weights(bench))
    with Replay(recorder.paths[0]) as replay:
        for taken, replayed in zip(frame.dwells, replay.acquire().dwells, strict=True):
            np.testing.assert_array_equal(taken.samples, replayed.samples)
            np.testing.assert_allclose(taken.phi, replayed.phi)


def test_closing_twice_frees_the_bench_for_the_next_user(bench, source):
    bench.acquire(weights(bench))
    bench.close()
    bench.close()
    with open_bench(source[0]) as again:
        assert again.acquire(weights(again)).dwells
