"""Touchstone files, as a network analyser or a field solver writes them."""

import io
import warnings
from pathlib import Path

import numpy as np

from ...dsp import Complexes, InputError
from ..disk.files import reading

LEAST_S = 1e-10


def read_touchstone(path: Path, ports: int, frequency_hz: float) -> Complexes:
    """S (ports, ports) at this frequency, interpolated in decibels and phase."""
    try:
        from skrf.io.touchstone import Touchstone
    except ImportError as error:
        raise InputError("Touchstone files need scikit-rf: pip install 'sparsebeam[touchstone]'") from error
    with reading(path):
        content = path.read_bytes()
    # The text parser is called itself, because `skrf.Network` first tries a file as a pickle.
    is_wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = io.StringIO(content.decode("utf-16" if is_wide else "utf-8-sig", "replace"), newline=None)
    text.name = path.name
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frequencies_hz, s = Touchstone(text).get_sparameter_arrays()
    except Exception as error:  # the parser documents no kind of its own
        raise InputError(
            f"{path} is not a Touchstone file ({error!s:.80}): export it as .s{ports}p"
        ) from error
    if (
        s.shape[1:] != (ports, ports)
        or not len(s)
        or not np.isfinite(s).all()
        or (np.diff(frequencies_hz) <= 0).any()
    ):
        kind = "a two-port" if ports == 2 else f"{ports} ports"
        raise InputError(
            f"{path} must hold {kind}, with finite values at rising frequencies: export it as .s{ports}p"
        )
    if not frequencies_hz[0] * (1 - 1e-9) <= frequency_hz <= frequencies_hz[-1] * (1 + 1e-9):
        raise InputError(
            f"{path} covers {frequencies_hz[0] / 1e9:g} to {frequencies_hz[-1] / 1e9:g} GHz, and the carrier is "
            f"{frequency_hz / 1e9:g} GHz: give files that include it"
        )
    logs = np.log(np.maximum(np.abs(s), LEAST_S)) + 1j * np.unwrap(np.angle(s), axis=0)
    entries = [np.interp(frequency_hz, frequencies_hz, entry) for entry in logs.reshape(len(s), -1).T]
    return np.asarray(np.exp(entries).reshape(ports, ports))
