"""Measurements that a user has already, in the forms that a calibration takes."""

from pathlib import Path

import numpy as np

from ..dsp import ArrayModel, Complexes, InputError, Manifold, unit_vector
from ..hal import Setup
from ..hal.element_patterns import ElementPatterns
from ..hal.state_files import StateFiles
from .file.state_tables import StateTables
from .solvers.manifold_fit import (
    LEAST_SECTOR_DEG,
    MOST_LEFT_OVER,
    Responses,
    fit_coupling,
    fit_patterns,
    virtual_sites,
)

_DIRECTIONS = 121
_TABLE_VARIANCE = 1e-4  # a good range measures to about 0.4° and 0.06 dB


def states_from_touchstone(table: str | Path, setup: Setup) -> StateTables:
    """State tables for the bench's combiner, at its carrier. docs/calibration.md describes `table`."""
    network = setup.network
    if network is None or network.phases_deg is None or network.gains is None:
        raise InputError(
            f"{setup.name} has no live combiner with steps for {table} to describe: leave it out"
        )
    files = StateFiles.load(table, network.mask, setup.frequency_hz)

    def actual(settings: Complexes) -> Complexes:
        """(paths, S), for the nominal weights (S,)."""
        nominal = settings[:, None, None] * network.mask
        return np.asarray((nominal * files.errors(nominal))[:, network.mask].T)

    turns = np.exp(1j * np.radians(network.phases_deg))
    phases = actual(turns)
    return StateTables(
        paths=tuple((channel, element) for channel, element in np.argwhere(network.mask).tolist()),
        nominal_phases_deg=network.phases_deg,
        nominal_gains=network.gains,
        phases=phases,
        gains=actual(network.gains * turns[0]) / phases[:, :1],
    )


def patterns_from_table(table: str | Path, setup: Setup) -> ArrayModel:
    """The bench's array with the measured patterns of `table`, which docs/calibration.md describes.

    What all elements share in one direction is left out, since no bearing depends on it.
    """
    array = setup.array
    frequency_hz = setup.frequency_hz
    patterns = ElementPatterns.load(table, array, frequency_hz)
    azimuths_deg = np.linspace(*patterns.sector_deg, _DIRECTIONS)
    field = Manifold(array, frequency_hz).field
    if field.shape in ("line", "panel"):  # these cannot have one response in front and another behind
        azimuths_deg = azimuths_deg[unit_vector(azimuths_deg) @ field.front > -1e-9]
    if len(azimuths_deg) < 2 or azimuths_deg[-1] - azimuths_deg[0] < LEAST_SECTOR_DEG:
        raise InputError(
            f"{table} must cover {LEAST_SECTOR_DEG:g}° or more in front of the array, for every element: "
            "give azimuth_deg in degrees from boresight"
        )
    directions = unit_vector(azimuths_deg)
    x = (patterns.at(azimuths_deg) * array.steering(directions, frequency_hz)).T
    x /= np.sqrt(np.mean(np.abs(x) ** 2, axis=1, keepdims=True))
    seen = Responses(x, directions, _TABLE_VARIANCE, frequency_hz, np.ones(array.elements, bool))
    virtual_m = virtual_sites(array, frequency_hz)
    coupled = fit_coupling(seen, array.positions_m, movable=False)
    fit = fit_patterns(seen, coupled, array.positions_m, virtual_m)
    if not (left_over := np.sqrt(fit.misfit.mean())) <= MOST_LEFT_OVER:
        raise InputError(
            f"no smooth response of this array fits {table} (it leaves {left_over:.0%} over): check the order of "
            "the elements, that azimuth runs clockwise, and that a later signal has a lower phase_deg"
        )
    used = fit.coupling.any(axis=0)
    sites_m = np.vstack([array.positions_m, virtual_m])[used]
    gains = fit.gains / np.median(np.abs(fit.gains))
    return ArrayModel(array.positions_m, gains=gains, coupling=fit.coupling[:, used], sites_m=sites_m)
