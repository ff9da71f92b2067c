"""Touchstone files of the states of phase shifters and attenuators, as a network analyser or a vendor gives them."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ...dsp import Booleans, Complexes, Floats, InputError
from ...dsp.geometry.array import NEPER_PER_DB
from . import Columns, Quantity, read_columns
from .columns import CHANNEL_NUMBER, ELEMENT_NUMBER, PHASE
from .touchstone import LEAST_S, read_touchstone
from .units import DECIBELS

_FILE = Quantity("file", r"(?:touchstone |s2p )?file(?: ?name| path)?")
_ATTENUATION = Quantity("attenuation_db", r"attenuation|atten|att", DECIBELS)
_LEAST_FIT = 0.7  # of the states' phasors to their nominal ones: errors of 45° RMS


class _Curve(NamedTuple):
    """The logarithm of the factor by which a part errs (K,), at its rising nominal settings (K,)."""

    settings: Floats
    errors: Complexes


_IDEAL = _Curve(np.zeros(1), np.zeros(1, complex))


@dataclass(frozen=True, eq=False)
class StateFiles:
    """What each path's shifter and attenuator really do at one frequency. The keys are (channel, element)."""

    shifters: dict[tuple[int, int], _Curve]
    attenuators: dict[tuple[int, int], _Curve]

    @classmethod
    def load(cls, path: str | Path, mask: Booleans, frequency_hz: float) -> Self:
        """Read a table that names each state's file, for the paths in `mask` (m, M).

        A row has `file` and either `phase_deg` or `attenuation_db`. With `element` or `channel` it holds for
        those paths alone, and otherwise for all.
        """
        optional = [PHASE, _ATTENUATION, CHANNEL_NUMBER, ELEMENT_NUMBER]
        columns = read_columns(Path(path), [_FILE], optional)
        settings = {key: columns.values(key, 720, empty=np.nan) for key in ("phase_deg", "attenuation_db")}
        places = np.column_stack([columns.indices(key, empty=np.nan) for key in ("channel", "element")])
        _check_rows(columns, np.column_stack(list(settings.values())), places, mask)
        names = [name.replace("\\", "/") for name in columns.texts("file")]
        by_name = {name: read_s21(Path(path).parent / name, frequency_hz) for name in dict.fromkeys(names)}
        s21 = np.array([by_name[name] for name in names])
        named = np.isfinite(places).sum(axis=1)

        def measured(key: str, channel: int, element: int) -> tuple[Floats, Complexes]:
            """Rows that name the path replace those for all paths."""
            fitting = np.isfinite(settings[key]) & ((places == (channel, element)).sum(axis=1) == named)
            fitting &= named == named[fitting].max(initial=0)
            if len(set(settings[key][fitting])) < fitting.sum():
                raise InputError(f"{path} gives one {key} twice for element {element}: remove one row")
            return settings[key][fitting], s21[fitting]

        paths = [(channel, element) for channel, element in np.argwhere(mask).tolist()]
        return cls(
            {each: _shifter(*measured("phase_deg", *each), path) for each in paths},
            {each: _attenuator(*measured("attenuation_db", *each), path) for each in paths},
        )

    def errors(self, nominal: Complexes) -> Complexes:
        """(..., m, M): the factor by which each weight differs from `nominal`. Unlisted states are interpolated."""
        logs = np.zeros(nominal.shape, complex)
        phases_deg = np.angle(nominal, deg=True)
        down_db = -20 * np.log10(np.maximum(np.abs(nominal), LEAST_S))
        for (channel, element), shifter in self.shifters.items():
            here = ..., channel, element
            logs[here] = np.interp(phases_deg[here], *shifter, period=360)
            logs[here] += np.interp(down_db[here], *self.attenuators[channel, element])
        return np.asarray(np.exp(logs))


def read_s21(path: Path, frequency_hz: float) -> complex:
    """A two-port's transmission, interpolated in decibels and phase."""
    return complex(read_touchstone(path, 2, frequency_hz)[1, 0])


def _check_rows(columns: Columns, settings: Floats, places: Floats, mask: Booleans) -> None:
    """settings: (rows, 2), phase and attenuation. places: (rows, 2), channel and element. NaN is an empty cell."""
    for row, name in enumerate(columns.texts("file")):
        if not name or np.isfinite(settings[row]).sum() != 1:
            raise InputError(
                f"{columns.table.place(row)}: give a file, and one of phase_deg and attenuation_db"
            )
        for key, number, count in zip(("channel", "element"), places[row], mask.shape, strict=True):
            if number >= count:
                raise InputError(f"{columns.table.place(row)}: count each {key} from 0 to {count - 1}")


def _shifter(phases_deg: Floats, s21: Complexes, path: object) -> _Curve:
    """What all states share, the loss and the length of line, belongs to the element's gain."""
    if not len(s21):
        return _IDEAL
    turns = np.exp(1j * np.radians(phases_deg))
    fit, mirrored_fit = (abs(np.mean(s21 / np.abs(s21) / nominal)) for nominal in (turns, turns.conj()))
    if fit < _LEAST_FIT or mirrored_fit > fit + 1e-6:
        advice = (
            "turn the other way: negate phase_deg" if mirrored_fit > fit else "differ: check each row's file"
        )
        raise InputError(f"{path}: against their phase_deg, the files' phases {advice}")
    return _Curve(phases_deg, np.log(s21 / turns / np.mean(s21 / turns)))


def _attenuator(down_db: Floats, s21: Complexes, path: object) -> _Curve:
    if not len(s21):
        return _IDEAL
    order = np.argsort(down_db)
    if down_db[order[0]] != 0:
        raise InputError(
            f"{path}: attenuation_db must count up from 0, the state of full gain: add or correct it"
        )
    ratios = (s21 * np.exp(NEPER_PER_DB * down_db))[order] / s21[order[0]]
    return _Curve(down_db[order], np.log(np.abs(ratios)) + 1j * np.unwrap(np.angle(ratios)))
