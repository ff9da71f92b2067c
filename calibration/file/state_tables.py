"""State tables: the look-up tables of what each state of each phase shifter and attenuator really does."""

from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from ...dsp import Complexes, Integers, Network
from ...hal.disk.files import Section
from .stored import Gains, Reals


class StateTables(Section):
    """A path in phase state p and gain state k has the weight phases[path, p] · gains[path, k].

    paths: the channel and the element of each row.
    nominal_phases_deg (P,), nominal_gains (K,): what the states should do, as the bench reports them.
    phases: (paths, P), of unit size on average.
    gains: (paths, K), 1 at full gain. Their phase is the gain-to-phase coupling, and the state of
      nominal gain 0 holds the leakage. They need not rise with k.
    """

    paths: tuple[tuple[int, int], ...]
    nominal_phases_deg: Reals
    nominal_gains: Reals
    phases: Gains
    gains: Gains

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        for table, nominal in ((self.phases, self.nominal_phases_deg), (self.gains, self.nominal_gains)):
            if nominal.ndim != 1 or not table.size or table.shape != (len(self.paths), len(nominal)):
                raise ValueError("phases and gains need a row for each path, and a column for each state")
        return self

    def actual(self, nominal: Complexes) -> Complexes:
        """The Φ (..., m, M) that the hardware applies when it reports `nominal`."""
        weights = self._on_paths(nominal)
        phase, gain = self._lookup.states(np.minimum(np.abs(weights), 1) * _unit(weights))
        rows = np.arange(len(self.paths))
        turn = np.where(weights == 0, 1, self.phases[rows, phase])  # what is off has no phase state to report
        return self._as_phi(turn * self.gains[rows, gain], nominal.shape)

    def nearest(self, wanted: Complexes, taper: bool) -> Complexes:
        """The nominal Φ (..., m, M) to ask for, so that the hardware comes nearest `wanted`.

        taper: whether gains may be chosen too. Without it, every path stays at full gain.
        """
        weights = self._on_paths(wanted)[..., 0, :, None]
        rows = np.arange(len(self.paths))
        gain: Integers = np.abs(np.abs(self.gains) - np.abs(weights)).argmin(axis=-1)
        if not taper:
            gain = np.full_like(gain, self.nominal_gains.argmax())
        reachable = _unit(self.phases * self.gains[rows, gain][..., None])
        phase = (reachable * weights.conj()).real.argmax(axis=-1)
        asked = self.nominal_gains[gain] * np.exp(1j * np.radians(self.nominal_phases_deg[phase]))
        return self._as_phi(np.where(asked == 0, 0, asked)[..., None, :], wanted.shape)

    def describes(self, network: Network) -> bool:
        """Whether `network` has these paths and these states."""
        pairs = (
            (np.argwhere(network.mask), np.array(self.paths)),
            (network.phases_deg, self.nominal_phases_deg),
            (network.gains, self.nominal_gains),
        )
        return all(a is not None and a.shape == b.shape and np.allclose(a, b) for a, b in pairs)

    @cached_property
    def _lookup(self) -> Network:
        """All paths as the one row of a network."""
        return Network(np.ones((1, len(self.paths)), bool), self.nominal_phases_deg, self.nominal_gains)

    def _on_paths(self, phi: Complexes) -> Complexes:
        channel, element = np.transpose(self.paths)
        return phi[..., None, channel, element]

    def _as_phi(self, weights: Complexes, shape: tuple[int, ...]) -> Complexes:
        channel, element = np.transpose(self.paths)
        phi = np.zeros(shape, complex)
        phi[..., channel, element] = weights[..., 0, :]
        return phi


def _unit(z: Complexes) -> Complexes:
    return np.asarray(np.exp(1j * np.angle(z)))
