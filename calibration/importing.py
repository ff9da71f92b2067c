"""Measurements that a user has already, in the forms that a calibration takes."""

from pathlib import Path

import numpy as np

from ..dsp import ArrayModel, Complexes, InputError
from ..hal import Setup
from ..hal.config.antennas import patterns_in
from ..hal.tables.state_files import StateFiles
from .file.state_tables import StateTables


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


def patterns_from_table(
    table: str | Path, setup: Setup, *, axes: str | None = None, polarisation: str | float | None = None
) -> ArrayModel:
    """The bench's array with the patterns of `table`. docs/antennas.md describes it, `axes` and `polarisation`."""
    positions_m = setup.array.positions_m
    return ArrayModel(
        positions_m, patterns=patterns_in(table, axes, polarisation, positions_m, setup.frequency_hz)
    )
