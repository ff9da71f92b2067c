"""How late a streaming receiver's samples come: step the combiner, and count the samples until the step shows."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...dsp import Complexes, Floats
from ...hal import SpoiltDwell
from ...hal.drivers import Check, Streaming
from .checks import PLACE_A_SOURCE
from .probe import Probe

_STEPS = 4
_BEAMS = 8
_LEAST_CONTRAST = 2.0
_LEAST_WINDOW_S = 0.15
_WINDOW_FACTORS = (1, 3, 9)
_RESOLUTION_S = 0.0005
_LEAST_SAMPLES = 64  # behind each level, so that noise moves it by 0.5 dB
_MARGIN = 1.5


class _Levels(NamedTuple):
    """log_power: (m, K), from a change of weights on, in intervals of `interval_s`."""

    log_power: Floats
    interval_s: float

    @property
    def final(self) -> Floats:
        """(m,), over the last quarter."""
        return np.asarray(np.median(self.log_power[:, -math.ceil(self.log_power.shape[1] / 4) :], axis=1))


def check_latency(probe: Probe) -> Iterator[Check]:
    """No check, unless the receiver streams and a combiner stands before it."""
    receiver = probe.bench.receiver
    if not isinstance(receiver, Streaming) or probe.bench.combiner is None:
        return
    if probe.network is None:
        remedy = "Double the receiver's latency_s, and see that the bearings stay as they are"
        yield Check("latency", "skip", "a switch's throws are too alike in level to time", remedy)
        return
    stated_s = receiver.latency_s
    measured_s = _measure(probe, receiver)
    if measured_s is None:
        yield Check("latency", "skip", "no step of the weights shows as one step in level", PLACE_A_SOURCE)
        return
    finding = f"a step of the weights shows after {1e3 * measured_s:.0f} ms, and latency_s = {stated_s:g}"
    advised_s = math.ceil(1000 * _MARGIN * measured_s + 1) / 1000
    if measured_s > stated_s:
        remedy = f"Set the receiver's latency_s = {advised_s:g}, or dwells hold samples of earlier weights"
        yield Check("latency", "fail", finding, remedy)
    elif stated_s > 2 * advised_s + 0.01:
        yield Check("latency", "pass", finding, f"For more frames a second, try latency_s = {advised_s:g}")
    else:
        yield Check("latency", "pass", finding)


def _measure(probe: Probe, receiver: Streaming) -> float | None:
    """The longest of several steps. The window is lengthened until the steps fall within it."""
    for factor in _WINDOW_FACTORS:
        try:
            latency_s = _longest_step_s(
                probe, receiver, factor * max(_LEAST_WINDOW_S, 2 * receiver.latency_s)
            )
        except SpoiltDwell as error:
            probe.faults.append(str(error))
            continue
        if latency_s is not None:
            return latency_s
    return None


def _longest_step_s(probe: Probe, receiver: Streaming, window_s: float) -> float | None:
    def watch(phi: Complexes) -> _Levels:
        assert probe.bench.combiner is not None
        probe.bench.combiner.apply(phi)
        return _record(receiver, window_s)

    first, *others = _settings(probe)
    reference = watch(first)
    for second in others:
        before = watch(second)
        contrast = np.abs(before.final - reference.final)
        if contrast.max() > math.log(_LEAST_CONTRAST):
            break
    else:
        return None
    channel = int(contrast.argmax())
    steps_s = []
    for phi in (first, second) * (_STEPS // 2):
        after = watch(phi)
        if abs(after.final[channel] - before.final[channel]) < contrast[channel] / 2:
            return None
        steps_s.append(_step_s(after, channel, before.final[channel]))
        before = after
    # If the latency exceeds the window, each step that was seen was an earlier one, and the last is yet to come.
    if abs(_record(receiver, window_s).final[channel] - before.final[channel]) > contrast[channel] / 2:
        return None
    return max(steps_s)


def _settings(probe: Probe) -> list[Complexes]:
    """Every path off, as far as the combiner can, and then a fan of beams."""
    mask = probe.mask
    ramps = np.exp(2j * np.pi * np.outer(np.arange(_BEAMS) / _BEAMS, np.arange(mask.shape[1])))
    return [mask * weights for weights in (0j, *ramps)]


def _record(receiver: Streaming, window_s: float) -> _Levels:
    samples = max(round(_RESOLUTION_S * receiver.sample_rate_hz), _LEAST_SAMPLES)
    intervals = max(round(window_s * receiver.sample_rate_hz / samples), 8)
    receiver.drain()
    powers = [receiver.read(samples).var(axis=1) for _ in range(intervals)]
    return _Levels(np.log(np.transpose(powers) + 1e-9), samples / receiver.sample_rate_hz)


def _step_s(levels: _Levels, channel: int, old_level: float) -> float:
    """The least-squares change point between the old level and the final one, less the interval that holds it."""
    trace = levels.log_power[channel]
    gain_if_old = (trace - levels.final[channel]) ** 2 - (trace - old_level) ** 2
    old_intervals = int(np.cumsum([0, *gain_if_old]).argmax())
    return max(old_intervals - 1, 0) * levels.interval_s
