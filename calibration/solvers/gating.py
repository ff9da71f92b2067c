"""Time-domain gating: telling a room's echoes from the elements' errors, by how they change with the carrier.

    log x_n(f) = log c(f) + log g_n(f) + log(1 + Σ_e β_en exp(-j 2π f τ_e))

The source's own factor c is common to all elements, so it drops out with their mean and the carriers need no
common phase. log g_n is smooth: a polynomial in f. While the direct path outweighs the echoes, the last term is
a sum of tones at positive delays, with no mean. Their power at each delay is shared by the elements, and is
learned by maximum likelihood. The polynomial and its variance then follow by generalised least squares.
"""

from typing import NamedTuple

import numpy as np

from ...dsp import SPEED_OF_LIGHT_M_S, Complexes, Floats, InputError

LEAST_CARRIERS = 7
_LEAST_TURNS = 0.75  # of an echo's phase across the band. One that turns less passes for an element's error.
_DELAYS_PER_TURN = 4
_MOST_DELAYS = 1024
_ORDER = 2  # of the polynomial. Its slope is a cable's delay.
_CURVATURES = slice(4, 6)  # of gain and of phase, among the polynomial's parts
_ROUNDS = 60
_FREE = 1e4  # a prior variance that says nothing
_FIRST_POWER = 1e-3
_LEAST_NOISE = 1e-8
_ECHO_DEPTH = 10 ** (-11 / 10)  # of the strongest echo. Weaker ones may be products of two.
_ECHO_OVER_NOISE = 2.0


class GatedGains(NamedTuple):
    """gains: (K, M), the smooth part, of unit geometric mean at each carrier.

    variances: (K,), of a gain's complex relative error.
    echo_power: of all that was rejected, over the direct path's. echoes: each one's power and delay in seconds.
    """

    gains: Complexes
    variances: Floats
    echo_power: float
    echoes: list[tuple[float, float]]


def check_carriers(frequencies_hz: Floats) -> None:
    if len(frequencies_hz) < LEAST_CARRIERS:
        raise InputError(
            f"gating needs {LEAST_CARRIERS} or more carriers, and there are {len(frequencies_hz)}: give a range, "
            "as in --frequency 10e9:10.5e9:31.25e6. With a source of one frequency, use --placements"
        )


def gated_paths_m(frequencies_hz: Floats) -> tuple[float, float]:
    """The least and the most by which an echo's path may exceed the direct one, for these carriers to reject it."""
    shortest_m = SPEED_OF_LIGHT_M_S / float(np.ptp(frequencies_hz))
    return shortest_m, SPEED_OF_LIGHT_M_S / float(np.median(np.diff(frequencies_hz))) - shortest_m


def gate(x: Complexes, frequencies_hz: Floats, noise_variance: float) -> GatedGains:
    """Fit the elements' measured gains x (K, M), each row up to a complex factor, at rising carriers (K,).

    noise_variance: of the relative error that measuring leaves in an entry of x.
    """
    span_hz = float(np.ptp(frequencies_hz))
    place = (frequencies_hz - frequencies_hz[0]) / span_hz - 0.5
    alias_turns = 1 / float(np.median(np.diff(place)))  # an echo that turns so often looks like none
    count = min(round(_DELAYS_PER_TURN * alias_turns), _MOST_DELAYS)
    turns = np.arange(count) * alias_turns / count
    tones = np.exp(-2j * np.pi * np.outer(place, turns))
    visible = np.minimum(turns, alias_turns - turns) >= _LEAST_TURNS
    smooth = np.polynomial.legendre.legvander(2 * place, _ORDER)
    # In real terms, each part is a pair of columns. An echo moves gain and phase alike, and a cable only phase.
    terms = 2 * (_ORDER + 1)
    polynomials = _stacked(np.stack([smooth, 1j * smooth], axis=2).reshape(len(x), terms))
    parts = np.concatenate(
        [np.stack([polynomials, 0 * polynomials]), np.stack([_stacked(tones), _stacked(1j * tones)])], axis=2
    )

    logs = _unwrapped_logs(x, place, alias_turns)
    logs -= logs.mean(axis=1, keepdims=True)
    noise_variance = max(noise_variance, _LEAST_NOISE)
    learnable = np.concatenate([np.ones(terms, bool), visible])
    powers = np.zeros(len(learnable))
    powers[learnable] = _learn_powers(parts[..., learnable], _stacked(logs), noise_variance)

    # Products of echoes can alias to delays that look smooth. No fit sees them, so their power is predicted.
    first_order = np.maximum(powers[terms:] - _products(powers[terms:]), 0)
    powers[terms:] = np.maximum(powers[terms:], _products(first_order))
    prior = _covariance(parts[..., :terms], powers[:terms], 0.0)
    smoother = np.linalg.solve(_covariance(parts, powers, noise_variance), prior).T
    log_gains, phases = np.split(smoother @ _stacked(logs), 2)
    fitted = log_gains + 1j * phases
    gain_variances, phase_variances = np.split(np.diagonal(prior - smoother @ prior), 2)
    # One figure has to serve both, and bearings depend on the phase.
    variances = phase_variances + np.maximum(gain_variances, phase_variances)

    echo_power = max(float(np.mean(np.abs(logs - fitted) ** 2)) - noise_variance, 0.0)
    echoes = _peaks(first_order, turns / span_hz, _ECHO_OVER_NOISE * noise_variance)
    return GatedGains(np.exp(fitted), variances, echo_power, echoes)


def _products(profile: Floats) -> Floats:
    """The delay profile of the terms z²/2 and z³/3 of log(1 + z), where z has `profile`. Delays wrap round."""
    spectrum = np.fft.fft(profile)
    return np.asarray(np.abs(np.fft.ifft(spectrum**2 / 2 + spectrum**3 * 2 / 3)))


def _unwrapped_logs(x: Complexes, place: Floats, alias_turns: float) -> Complexes:
    """log x against the strongest element, with each phase taken about the line that the element's cable gives."""
    ratios = x / x[:, [np.log(np.abs(x)).mean(axis=0).argmax()]]
    count = 2 * min(round(_DELAYS_PER_TURN * alias_turns), _MOST_DELAYS) + 1
    lines = 2 * np.pi * np.outer(place, np.linspace(-alias_turns / 2, alias_turns / 2, count))
    along_lines = np.exp(-1j * lines).T @ (ratios / np.abs(ratios))
    best = np.abs(along_lines).argmax(axis=0)
    expected_rad = lines[:, best] + np.angle(along_lines[best, np.arange(len(best))])
    return np.asarray(np.log(ratios * np.exp(-1j * expected_rad)) + 1j * expected_rad)


def _stacked(values: Complexes) -> Floats:
    """(2K, ...): the real parts of `values` (K, ...), and then the imaginary ones."""
    return np.concatenate([values.real, values.imag])


def _covariance(parts: Floats, powers: Floats, noise_variance: float) -> Floats:
    """(2K, 2K), of noise and P parts (2, 2K, P). Each part's power is shared between its two columns."""
    signal = np.sum((parts * powers) @ parts.swapaxes(1, 2), axis=0)
    return np.asarray((signal + noise_variance * np.eye(len(signal))) / 2)


def _learn_powers(parts: Floats, y: Floats, noise_variance: float) -> Floats:
    """(P,): the likeliest power of each part in y (2K, M). The first two, the constants, are left free."""
    y_covariance = y @ y.T / y.shape[1]
    powers = np.full(parts.shape[2], _FIRST_POWER)
    powers[:2] = _FREE
    for _ in range(_ROUNDS):
        whitened = np.linalg.solve(_covariance(parts, powers, noise_variance), parts)
        seen = np.sum(whitened * (y_covariance @ whitened), axis=(0, 1))
        expected = np.sum(whitened * parts, axis=(0, 1))
        # Only a slope is phase alone. A curvature of phase that had a power of its own would take in near echoes.
        seen[_CURVATURES], expected[_CURVATURES] = seen[_CURVATURES].sum(), expected[_CURVATURES].sum()
        powers[2:] *= np.sqrt(np.abs(seen[2:] / expected[2:]))
    return powers


def _peaks(powers: Floats, delays_s: Floats, least_power: float) -> list[tuple[float, float]]:
    """The power and delay of each peak of the delay profile, strongest first."""
    valleys = 1 + np.flatnonzero((powers[1:-1] < powers[:-2]) & (powers[1:-1] <= powers[2:]))
    parts = np.split(np.arange(len(powers)), valleys)
    totals = np.array([powers[part].sum() for part in parts])
    least_power = max(least_power, _ECHO_DEPTH * totals.max())
    return [
        (float(totals[k]), float(powers[parts[k]] @ delays_s[parts[k]] / totals[k]))
        for k in np.argsort(-totals)
        if totals[k] > least_power
    ]
