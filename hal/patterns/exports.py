"""The far fields that HFSS, CST and FEKO export. All have theta from +z, and phi anticlockwise from +x."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...dsp import Floats, InputError
from .far_field import FarField, from_theta_phi

_Line = tuple[int, list[str]]
"""A line's number, from 1, and its words."""


def read_ffd(path: Path, text: str) -> Iterator[FarField]:
    """HFSS: the ranges of theta and of phi, then for each frequency a row for each direction, with phi fastest."""
    lines = _lines(text)
    ranges = [
        (first, last, max(int(count), 1)) for first, last, count in _numbers(path, lines[:2], 3, rows=2)
    ]
    blocks: list[tuple[float | None, list[_Line]]] = [(None, [])]
    stated = 1.0
    for number, words in lines[2:]:
        if words[0].lower() == "frequencies":
            stated = _numbers(path, [(number, words[1:])], 1).item()
        elif words[0].lower() == "frequency":
            blocks.append((_numbers(path, [(number, words[1:])], 1).item(), []))
        else:
            blocks[-1][1].append((number, words))
    blocks = blocks[1:] or blocks
    _check_count(path, len(blocks), stated, "frequencies")
    for frequency_hz, rows in blocks:
        values = _numbers(path, rows, 4, rows=ranges[0][2] * ranges[1][2])
        grid = [np.linspace(*each) for each in ranges]
        theta_deg, phi_deg = (angles.ravel() for angles in np.meshgrid(*grid, indexing="ij"))
        yield _field(frequency_hz, theta_deg, phi_deg, values)


def read_ffs(path: Path, text: str) -> Iterator[FarField]:
    """CST's far-field source. Writers word its comments differently, so the lines are told by their lengths."""
    lines = _lines(re.sub(r"//.*", "", text).replace(",", " "))
    start = next((k for k, (_, words) in enumerate(lines) if len(words) > 3), len(lines))
    frame = [line for line in lines[:start] if len(line[1]) == 3]
    origin_m, z_axis, x_axis = _numbers(path, frame, 3, rows=3)
    _check_is_unturned(path, [z_axis, x_axis], [[0, 0, 1], [1, 0, 0]])
    # After the frame come three powers and the hertz of each frequency.
    singles = [line for line in lines[:start] if len(line[1]) == 1 and line[0] > frame[-1][0]]
    frequencies_hz = _numbers(path, singles[3::4], 1)[:, 0].tolist()
    counts = [line for line in lines if len(line[1]) == 2]
    rows = [line for line in lines[start:] if len(line[1]) != 2]
    each = _numbers(path, counts[:1], 2).prod() if counts else len(rows) // len(frequencies_hz)
    blocks = np.split(_numbers(path, rows, 6, rows=each * len(frequencies_hz)), len(frequencies_hz))
    for frequency_hz, block in zip(frequencies_hz, blocks, strict=True):
        yield replace(_field(frequency_hz, block[:, 1], block[:, 0], block[:, 2:]), origin_m=origin_m)


def read_cst_text(path: Path, text: str) -> Iterator[FarField]:
    """CST's ASCII export: theta, phi, the total, the magnitude and phase of two parts, and the axial ratio."""
    lines = [line for line in _lines(text) if line[1][0].strip("-")]
    heading = re.findall(r"(.*?)\[(.*?)\]", "".join(lines[0][1]).lower())
    parts = "".join(re.sub(r"abs|\W", "", name)[:3] for name, _ in heading[3:6:2])
    if len(heading) < 7 or parts not in ("thephi", "horver"):
        raise InputError(
            f"{path} holds neither the Theta and Phi parts nor Ludwig 3's Horizontal and Vertical: "
            "export it with spherical axes and linear polarisation"
        )
    rows = _numbers(path, lines[1:], len(heading))
    theta_deg, phi_deg, magnitudes, unit = rows[:, 0], rows[:, 1], rows[:, 3:6:2], heading[3][1]
    if unit.startswith("db"):
        magnitudes = 10 ** (np.minimum(magnitudes, 300) / 20)
    elif not unit:  # a gain or a directivity, which is a ratio of powers
        magnitudes = np.sqrt(np.abs(magnitudes))
    first, second = (magnitudes * np.exp(1j * np.radians(rows[:, 4:7:2]))).T
    if parts == "horver":
        cos, sin = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
        first, second = first * cos + second * sin, second * cos - first * sin
    yield FarField("", None, from_theta_phi(theta_deg, phi_deg), np.array([first, second]))


def read_ffe(path: Path, text: str) -> Iterator[FarField]:
    """FEKO: blocks of `#key: value` lines and rows. Each configuration is a port."""
    blocks: list[tuple[dict[str, _Line], list[_Line]]] = [({}, [])]
    for number, words in _lines(re.sub(r"\*\*.*", "", text)):
        if not words[0].startswith("#"):
            blocks[-1][1].append((number, words))
            continue
        if blocks[-1][1]:
            blocks.append(({}, []))
        key, _, value = " ".join(words).partition(":")
        blocks[-1][0][re.sub(r"\W", "", key.lower())] = number, re.sub("[(),]", " ", value).split()
    port = ""
    for keys, lines in blocks:
        names = next((key for key in keys if key.startswith("thetaphi")), "")
        if not names.startswith("thetaphireethetaimethetareephiimephi") or "frequency" not in keys:
            raise InputError(
                f"{path} has a block without its frequency, or without Theta, Phi and the real and imaginary "
                "parts of Etheta and Ephi: export the far field in spherical coordinates"
            )
        stated = {key: _numbers(path, [keys[key]], _FEKO_KEYS[key])[0] for key in keys.keys() & _FEKO_KEYS}
        _check_is_unturned(
            path, [stated.get("uvector", [1, 0, 0]), stated.get("vvector", [0, 1, 0])], np.eye(2, 3)
        )
        count = stated.get("noofthetasamples", 0) * stated.get("noofphisamples", 0)
        rows = _numbers(path, [(n, words[:6]) for n, words in lines], 6, rows=np.sum(count) or None)
        port = " ".join(keys["configurationname"][1]) if "configurationname" in keys else port
        field = _field(stated["frequency"].item(), rows[:, 0], rows[:, 1], rows[:, 2:])
        yield replace(field, port=port, origin_m=stated.get("origin"))


_FEKO_KEYS = {
    "frequency": 1,
    "noofthetasamples": 1,
    "noofphisamples": 1,
    "origin": 3,
    "uvector": 3,
    "vvector": 3,
}


def read_port_list(path: Path, text: str) -> Iterator[tuple[Path, Floats]]:
    """HFSS's eep.txt: under a heading, each port's name, its file without the suffix, and its x, y, z in metres."""
    lines = _lines(text)[1:]
    places_m = _numbers(path, [(number, words[1:][-3:]) for number, words in lines], 3)
    for (_, words), place_m in zip(lines, places_m, strict=True):
        yield path.parent / f"{words[-4].removesuffix('.ffd')}.ffd", place_m


def _field(frequency_hz: float | None, theta_deg: Floats, phi_deg: Floats, parts: Floats) -> FarField:
    """`parts` (K, 4) are the real and imaginary parts of Eθ and Eφ."""
    return FarField(
        "", frequency_hz, from_theta_phi(theta_deg, phi_deg), (parts[:, ::2] + 1j * parts[:, 1::2]).T
    )


def _lines(text: str) -> list[_Line]:
    return [(number, words) for number, line in enumerate(text.split("\n"), 1) if (words := line.split())]


def _numbers(path: Path, lines: Sequence[_Line], width: int, rows: float | None = None) -> Floats:
    """(lines, width), or an error that names the first line at fault. `rows` is how many there must be."""
    try:
        values = np.array([words for _, words in lines], float).reshape(len(lines), width)
        if not np.isfinite(values).all():
            raise ValueError
    except ValueError:
        if len(lines) > 1:
            for line in lines:
                _numbers(path, [line], width)
        number, words = lines[0]
        raise InputError(
            f"{path}, line {number}: {' '.join(words)!r:.80} is not {width} number(s) with decimal points: "
            "export the file again"
        ) from None
    _check_count(path, len(lines), rows or max(len(lines), 1), "rows of numbers")
    return values


def _check_count(path: Path, count: int, stated: float, what: str) -> None:
    if count != stated:
        raise InputError(
            f"{path} has {count} {what} where {stated:g} should be: it may be cut short, so export it again"
        )


def _check_is_unturned(path: Path, axes: object, global_axes: object) -> None:
    stated = np.asarray(axes, float)
    if not np.allclose(
        stated, np.linalg.norm(stated, axis=1, keepdims=True) * np.asarray(global_axes), atol=1e-6
    ):
        raise InputError(f"{path} has axes of its own: export the far field in the model's global axes")
