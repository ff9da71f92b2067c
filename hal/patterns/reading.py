"""From a file, a folder or a wildcard to one table: which files there are, and which reader each needs."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from ...dsp import InputError, PatternTable
from ..disk.files import as_text, by_numbers, parse_hertz, reading
from ..tables import words_of
from .arrays import quantity_of, read_npz
from .columns import read_pattern_table
from .exports import read_cst_text, read_ffd, read_ffe, read_ffs, read_port_list
from .far_field import FarField, joined
from .nec import read_nec

_MOST_MIB = 512
_OPENING = 4000  # characters, in which a file shows what it is
_Reader = Callable[[Path, str], Iterator[FarField]]
_BY_SUFFIX: dict[str, _Reader] = {".ffd": read_ffd, ".ffs": read_ffs, ".ffe": read_ffe}
_BY_OPENING: dict[str, _Reader] = {
    r"\A\s*(?:(?:\S+[ \t]+){2}\d+\s+){2}Frequencies": read_ffd,
    r"//\s*CST Farfield Source": read_ffs,
    r"##File Type:\s*Far field": read_ffe,
    r"\A\s*Theta\s*\[deg\.\]\s+Phi\s*\[deg\.\]": read_cst_text,
    r"NUMERICAL ELECTROMAGNETICS CODE|- STRUCTURE SPECIFICATION -": read_nec,
}
_PORT_LIST = re.compile(r"\s*Source\s*Name\s+File\s*Name", re.IGNORECASE)
# A table of patterns has a heading with a word of each kind.
_ANGLE_WORDS = {"az", "azim", "azimuth", "bearing", "angle", "theta", "phi", "θ", "φ"}
_PHASE_WORDS = {"phase", "ang", "arg", "im", "imag", "imaginary", "q", "response"}
_S_PARAMETER = re.compile(r"(?<![a-z])s\(?\d", re.IGNORECASE)  # S21 or S(2,1), but not the s of time_s
_NEC_DECK = re.compile(r"^GW[ \t,]", re.MULTILINE)
_FREQUENCY_IN_NAME = re.compile(r"\(f=(\d+(?:\.\d+)?) ?([kmg]hz)?\)", re.IGNORECASE)
_MOST_GHZ = 300  # a larger number in a file's name is in MHz


def read_patterns(path: str | Path, *, axes: str | None = None) -> PatternTable:
    """The elements' patterns in any form that docs/antennas.md lists, turned into the array's axes.

    path: a file, or a folder or a name with `*` whose files are the ports, in the order of the numbers in their names.
    axes: the file's axis that is boresight and the one that is up, as in "z,y". Theta and phi need it, but NEC-2's.
    """
    files = tuple(pattern_files(path))
    with reading(path):
        stamps = tuple((file.resolve(), file.stat().st_mtime_ns, file.stat().st_size) for file in files)
    return _read(files, axes, str(path), stamps)


def pattern_files(path: str | Path) -> list[Path]:
    """The files that `read_patterns` reads. A list of ports comes first, and then the files that it names."""
    path = Path(path)
    if path.is_dir() and (path / "eep.txt").exists():
        path = path / "eep.txt"
    if path.is_dir() or ("*" in path.name and not path.exists()):
        # CST's names hold brackets, which a wildcard would take for a set of characters.
        found = (
            path.iterdir()
            if path.is_dir()
            else path.parent.glob(re.sub(r"\*+", "*", path.name).replace("[", "[[]"))
        )
        files = [file for file in found if file.is_file() and (not path.is_dir() or holds_patterns(file))]
        if len({file.suffix.lower() for file in files}) != 1:
            raise InputError(
                f"{path} holds {'patterns of several kinds' if files else 'no patterns'}: "
                "name the ports' files with a wildcard, as in 'port*.ffd'"
            )
        return sorted(files, key=lambda file: by_numbers(_port_name(file).lower()))
    if not _PORT_LIST.match(_opening(path)):
        return [path]
    files = [file for file, _ in read_port_list(path, _text(path))]
    for file in (file for file in files if not file.is_file()):
        raise InputError(f"{path} lists {file.name}, which is not beside it: copy the export's whole folder")
    return [path, *files]


def holds_patterns(path: Path) -> bool:
    """Whether it seems to be a file, folder or wildcard of patterns, by its name or its opening."""
    if path.is_dir():
        return any(file.is_file() and holds_patterns(file) for file in path.iterdir())
    if not path.is_file():
        return "*" in path.name
    if path.suffix.lower() == ".npz":
        with suppress(BadZipFile, OSError), ZipFile(path) as file:
            found = (quantity_of(name.removesuffix(".npy")) for name in file.namelist())
            return any(key.endswith("_deg") for key, _ in filter(None, found))
    opening = _opening(path)
    if path.suffix.lower() == ".xlsx" or _reader_of(path, opening) or _PORT_LIST.match(opening):
        return True
    is_table = path.suffix.lower() in (".csv", ".tsv", ".txt") and not opening.lstrip().startswith("{")
    lines = map(words_of, re.sub(r"\d", " ", _S_PARAMETER.sub(" response ", opening)).splitlines())
    return is_table and any(_ANGLE_WORDS & {*words} and _PHASE_WORDS & {*words} for words in lines)


@lru_cache(maxsize=1)  # a command may open its bench for each carrier or trial
def _read(files: tuple[Path, ...], axes: str | None, name: str, _stamps: object) -> PatternTable:
    if _PORT_LIST.match(_opening(files[0])):
        ports = list(read_port_list(files[0], _text(files[0])))
        fields = [
            replace(field, port=f"port {number}", position_m=place_m)
            for number, (file, place_m) in enumerate(ports, 1)
            for field in _fields(file)
        ]
        if any(place_m.any() for _, place_m in ports):
            return _frozen(joined(fields, axes, name, "elements"))
        return _frozen(joined([replace(field, position_m=None) for field in fields], axes, name, None))
    fields = []
    for file in files:
        found = list(_fields(file))
        # Files that each hold a whole array differ in frequency or in angles, and not in their ports.
        is_one_port = len({field.port for field in found}) == 1
        fields += [replace(field, port=_port_name(file)) for field in found] if is_one_port else found
    return _frozen(joined(fields, axes, name, None))


def _frozen(table: PatternTable) -> PatternTable:
    """Its callers share it, so none may change it."""
    for values in (table.azimuth_deg, table.elevation_deg, table.responses):
        values.flags.writeable = False
    return table


def _fields(path: Path) -> Iterator[FarField]:
    opening = _opening(path)
    if reader := _reader_of(path, opening):
        fields = reader(path, _text(path))
    elif _NEC_DECK.search(opening):
        raise InputError(
            f"{path} is NEC-2's input: give its output, as from nec2c -i {path.name} -o array.out"
        )
    else:
        fields = read_npz(path) if path.suffix.lower() == ".npz" else _as_a_table(path)
    named_hz = None
    if named := _FREQUENCY_IN_NAME.search(path.name):
        named_hz = parse_hertz(named[1] + (named[2] or ("GHz" if float(named[1]) < _MOST_GHZ else "MHz")))
    return (replace(field, frequency_hz=field.frequency_hz or named_hz) for field in fields)


def _as_a_table(path: Path) -> Iterator[FarField]:
    """What is wrong with it as a table says little of a file of some other kind."""
    try:
        yield from read_pattern_table(path)
    except InputError as error:
        if holds_patterns(path):
            raise
        raise InputError(
            f"{error}. Besides tables, patterns may be .npz, HFSS's .ffd or eep.txt, CST's .ffs or ASCII, "
            "FEKO's .ffe, or NEC-2's output"
        ) from None


def _reader_of(path: Path, opening: str) -> _Reader | None:
    fitting = (reader for mark, reader in _BY_OPENING.items() if re.search(mark, opening, re.IGNORECASE))
    return next(fitting, _BY_SUFFIX.get(path.suffix.lower()))


def _port_name(path: Path) -> str:
    return _FREQUENCY_IN_NAME.sub("", path.name)


def _opening(path: Path) -> str:
    return _text(path, _OPENING)


def _text(path: Path, characters: int = -1) -> str:
    """Solvers write comments in any encoding, and only their numbers matter."""
    with reading(path), path.open("rb") as file, as_text(file, errors="replace") as text:
        if characters < 0 and path.stat().st_size > _MOST_MIB << 20:
            raise InputError(
                f"{path} is larger than {_MOST_MIB} MiB: export fewer frequencies, or coarser angles"
            )
        return text.read(characters)
