"""Measuring the state tables: one path at a time, against another channel that stands still."""

import numpy as np

from ..._progress import Progress
from ...dsp import BandSelector, Booleans, Complexes, Floats, InputError, Network
from ...hal import Bench, Setup
from ..file.state_tables import StateTables
from .references import PoorCalibration, reduced

_ATTEMPTS = 3  # at one pass, before a link that loses dwells is given up


def stepped_network(setup: Setup) -> Network:
    """The bench's combiner, if its states can be measured."""
    network = setup.network
    if network is None or network.phases_deg is None or network.gains is None or network.channels < 2:
        raise InputError(
            f"state tables need a live combiner with steps and two or more channels, and {setup.name} has none: "
            "leave out --states"
        )
    return network


def measure_states(bench: Bench, strength: Complexes, band: BandSelector, progress: Progress) -> StateTables:
    """Step each path through its phases at full gain, and its gains at one phase, with its neighbours off.

    strength: (M,), each element's gain, or 0 for a dead one. The source may stand anywhere, but still.
    """
    network = stepped_network(bench.setup)
    assert network.phases_deg is not None
    assert network.gains is not None
    turns = np.exp(1j * np.radians(network.phases_deg))
    amplitudes = network.gains
    gain_settings = np.where(amplitudes > 0, amplitudes * turns[0], 0)
    settings = np.concatenate([amplitudes.max() * turns, gain_settings])
    all_off = np.where(network.mask, gain_settings[amplitudes.argmin()], 0)
    paths = [np.flatnonzero(row) for row in network.mask]

    # Channel 0 is the phase reference of all the others, and then channel 1 is its own.
    tested_against = {0: range(1, network.channels), 1: range(1)}
    passes = [
        (reference, [(channel, paths[channel][k]) for channel in tested if k < len(paths[channel])])
        for reference, tested in tested_against.items()
        for k in range(max(len(paths[channel]) for channel in tested))
    ]
    ratios = np.zeros((*network.mask.shape, len(settings)), complex)
    for done, (reference, stepped) in enumerate(passes, start=1):
        phi = np.tile(all_off, (len(settings), 1, 1))
        strongest = paths[reference][np.abs(strength[paths[reference]]).argmax()]
        phi[:, reference, strongest] = settings[0]
        for channel, element in stepped:
            phi[:, channel, element] = settings
        with_reference = _covariances(bench, phi, band)[:, :, reference]
        for channel, element in stepped:
            ratios[channel, element] = with_reference[:, channel] / with_reference[:, reference]
        progress("State tables", done * len(settings), len(passes) * len(settings))

    tables = [
        _tables(ratios[channel, elements], strength[elements] != 0, turns, amplitudes / amplitudes.max())
        for channel, elements in enumerate(paths)
    ]
    return StateTables(
        paths=tuple((channel, element) for channel, element in np.argwhere(network.mask).tolist()),
        nominal_phases_deg=network.phases_deg,
        nominal_gains=amplitudes,
        phases=np.concatenate([phases for phases, _ in tables]),
        gains=np.concatenate([gains for _, gains in tables]) * amplitudes.max(),
    )


def _covariances(bench: Bench, phi: Complexes, band: BandSelector) -> Complexes:
    """(T, m, m), one for every Φ."""
    for _ in range(_ATTEMPTS):
        frame = bench.acquire(phi)
        seen = frame and reduced(frame, [(0.0, 0.0)] * len(frame.dwells), bench.setup, band)
        if seen and len(seen) == len(phi):
            return seen.covariances
    raise PoorCalibration("dwells keep being lost while the states are measured: check the link to the bench")


def _tables(
    ratios: Complexes, live: Booleans, turns: Complexes, amplitudes: Floats
) -> tuple[Complexes, Complexes]:
    """One channel's rows of both tables, from its `ratios` (paths, P + K) to the reference.

    Each ratio is the path's own share plus what its neighbours leak. The share turns with the phase state and
    the leakage does not, which separates them. With every path off, all of the leakage is heard together.
    """
    by_phase, by_gain = np.split(ratios, [len(turns)], axis=1)
    leakage, size = np.linalg.lstsq(np.column_stack([np.ones(len(turns)), turns]), by_phase.T)[0]
    if len(ratios) > 1:
        all_off = by_gain[:, np.argmin(amplitudes)].mean()
        leakage -= (leakage.sum() - (len(ratios) - 1) * all_off) / len(ratios)
    size = np.where(live, size, 1)[:, None]
    phases = np.where(live[:, None], (by_phase - leakage[:, None]) / size, turns)
    gains = (by_gain - leakage[:, None]) / size / np.where(amplitudes > 0, phases[:, :1], 1)
    gains[:, np.argmax(amplitudes)] = 1
    return phases, np.where(live[:, None], gains, amplitudes)
