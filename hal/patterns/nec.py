"""The printed output of NEC-2, in which each port is driven in turn while the others are loaded."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...dsp import Floats, InputError
from .far_field import FarField, from_theta_phi

# Fortran's columns may touch, so numbers are found by their form and not by the spaces between them.
_REAL = re.compile(r"[-+]?\d*\.\d+(?:E[-+]\d+)?")
_SECTION = re.compile(
    r"- (SEGMENTATION DATA|ANTENNA INPUT PARAMETERS|RADIATION PATTERNS) -|FREQUENCY ?[:=] *([-+.\dE]+) MH[Zz]"
)
_FIRST_ROWS = re.compile(r"(?:^ *-?\.?\d.*\n?)+", re.MULTILINE)
_PATTERN_COLUMNS = 11  # two angles, three gains, axial ratio, tilt, and magnitude and phase of Eθ and Eφ


def read_nec(path: Path, text: str) -> Iterator[FarField]:
    """The ports are the driven segments. As in sparsebeam, z is up, and the phases are taken at the origin."""
    centres_m: dict[int, Floats] = {}
    sources: list[str] = []
    frequency_hz = None
    if "RADIATION PATTERNS" not in text:
        raise InputError(f"{path} holds no radiation pattern: follow each EX card with an RP card")
    if "STRUCTURE IS NOT LOADED" in text and "NETWORK DATA" not in text:
        logging.getLogger(__name__).warning(
            "%s: no port has a load, so those that are not driven are shorted: give each an LD card", path
        )
    for section in _SECTION.finditer(text):
        table = _FIRST_ROWS.search(text, section.end())
        rows = table[0].splitlines() if table else []
        if section[2]:
            frequency_hz = float(round(1e6 * float(section[2])))
        elif section[1] == "SEGMENTATION DATA":
            centres_m = {int(row.split()[0]): np.array(_REAL.findall(row)[:3], float) for row in rows}
        elif section[1] == "ANTENNA INPUT PARAMETERS":
            sources = rows
        else:
            segment, volts = _only_source(path, sources)
            numbers = [_REAL.findall(row) for row in rows]
            if {len(row) for row in numbers} != {_PATTERN_COLUMNS}:
                raise InputError(f"{path}: the pattern of segment {segment} is cut short: run NEC-2 again")
            values = np.array(numbers, float)
            yield FarField(
                f"segment {segment}",
                frequency_hz,
                from_theta_phi(values[:, 0], values[:, 1]),
                (values[:, 7::2] * np.exp(1j * np.radians(values[:, 8::2]))).T / volts,
                has_known_axes=True,
                position_m=centres_m.get(segment),
            )


def _only_source(path: Path, rows: list[str]) -> tuple[int, complex]:
    """Its segment and its voltage."""
    if len(rows) != 1:
        raise InputError(
            f"{path} has a pattern with {len(rows)} voltage sources: drive one port at a time, "
            "with an EX 0 card and then an RP card for each"
        )
    return int(re.findall(r"\d+", rows[0])[1]), complex(*map(float, _REAL.findall(rows[0])[:2]))
