"""The doctor's measurement of latency, on a delay line whose length is known."""

from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest

from sparsebeam.controllers.doctor.latency import check_latency
from sparsebeam.controllers.doctor.probe import Probe
from sparsebeam.dsp import Network
from support import gaussian

RATE_HZ = 32e3


class DelayLine:
    """A combiner of four elements, and a receiver whose samples come `late_s` after them. A source stands ahead."""

    channels, frequency_hz, sample_rate_hz, full_scale, flags, conditions = 1, 2.4e9, RATE_HZ, 1e3, (), {}
    flush = close = drain = lambda self: None

    def __init__(self, late_s, latency_s, source_gain):
        self.latency_s, self.source_gain = latency_s, source_gain
        self.network = Network.grouped(4, 1, phase_states=16, gains=[1.0])
        self.rng, self.gain = np.random.default_rng(0), 0.0
        self.on_the_way = deque([0.0] * round(late_s * RATE_HZ))

    def apply(self, phi):
        self.gain = self.source_gain * abs(self.network.realise(phi).sum())

    def read(self, samples):
        self.on_the_way.extend([self.gain] * samples)
        gains = np.array([self.on_the_way.popleft() for _ in range(samples)])
        return gains * gaussian(self.rng, 1, samples) + gaussian(self.rng, 1, samples)


def measured(late_s, stated_s, source_gain=1.0):
    line = DelayLine(late_s, stated_s, source_gain)
    bench = SimpleNamespace(receiver=line, combiner=line, setup=SimpleNamespace(network=line.network))
    (check,) = check_latency(Probe(bench))
    return check


@pytest.mark.parametrize("late_ms", [10, 50, 140, 200, 330, 700])
def test_an_understated_latency_is_measured_and_the_advice_passes(late_ms):
    check = measured(late_ms / 1000, 0.0)
    assert check.status == "fail"
    assert int(check.finding.split()[7]) == pytest.approx(late_ms, abs=4)
    advised_s = float(check.remedy.split()[5].rstrip(","))
    assert (again := measured(late_ms / 1000, advised_s)).status == "pass"
    assert again.remedy == ""


def test_an_exact_or_generous_latency_passes():
    assert measured(0.05, 0.05).status == "pass"
    generous = measured(0.01, 0.2)
    assert (generous.status, "try latency_s = 0.01" in generous.remedy) == ("pass", True)


def test_without_a_source_it_cannot_tell():
    assert measured(0.05, 0.05, source_gain=0.0).status == "skip"
