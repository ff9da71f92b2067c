"""The calibration files of ADI's Phaser examples (pyadi-iio), to and from a `Calibration`.

They hold corrections, not errors, and list the two receivers in the order of `rx()`: elements 5 to 8 come first.
"""

import io
import math
import pickle
import pickletools
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...dsp import ArrayModel, Floats, InputError, unit_vector
from ...hal.bench_file import load_bench_file
from ...hal.config.sections import ModelErrorSection
from ...hal.disk.files import validate
from ...hal.disk.writing import check_writable, write_whole
from .calibration import Calibration, Response
from .gain_split import split_gains
from .stored import from_db, to_db

FILES = ("gain_cal_val.pkl", "phase_cal_val.pkl", "channel_cal_val.pkl", "hb100_freq_val.pkl")
_CHANNEL_OF = np.repeat([0, 1], 4)
_MOST_BYTES = 2**16  # the files hold a few hundred
_MOST_GAIN_DB = 60.0  # of an element's correction. The gain code itself spans 42 dB.
_MOST_CHANNEL_DB = 100.0  # of a receiver's correction. Its gain spans 74 dB.
# The files state no uncertainty. This is what ADI's procedure leaves on the mock (benchmarks/calibration.py).
_MODEL_ERROR = ModelErrorSection(phase_deg=2.0, gain_db=0.2, element_phase_deg=5.0, element_gain_db=0.3)


@dataclass(frozen=True, eq=False)
class AdiCalibration:
    """The corrections that ADI's Phaser examples store.

    gains: (8,), factors on the gain code.
    phases_deg: (8,), added to the phase.
    channels_db: (2,), added to the receivers' gain.
    source_hz: the reference's frequency, or None if that file is missing.
    """

    gains: Floats
    phases_deg: Floats
    channels_db: Floats
    source_hz: float | None

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read the pickles in `folder`. No code that a pickle names is run."""
        gain_file, phase_file, channel_file, source_file = (Path(folder, name) for name in FILES)
        gains = _numbers(gain_file, 8)
        phases_deg = _numbers(phase_file, 8)
        channels_db = _numbers(channel_file, 2)
        plausible = (gains > 0) & (np.abs(to_db(gains)) < _MOST_GAIN_DB)
        if not plausible.all() or np.abs(channels_db).max() > _MOST_CHANNEL_DB:
            raise InputError(f"{folder} holds gains that no Phaser has: calibrate again")
        source_hz = float(_numbers(source_file, 1)[0]) if source_file.exists() else None
        return cls(gains, phases_deg, channels_db, source_hz)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write the pickles into `folder`, as plain lists of floats, which load under any NumPy.

        overwrite: replace files that exist. Without it they are refused, and none is written.
        """
        try:
            Path(folder).mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot create {folder}: {error.strerror}. Choose another folder") from error
        values = self.gains.tolist(), self.phases_deg.tolist(), self.channels_db.tolist(), self.source_hz
        files = {
            Path(folder, name): value for name, value in zip(FILES, values, strict=True) if value is not None
        }
        for path in files:
            check_writable(path, overwrite)
        for path, value in files.items():
            write_whole(path, pickle.dumps(value, protocol=4), overwrite)

    @classmethod
    def of(cls, calibration: Calibration, frequency_hz: float | None = None) -> Self:
        """The corrections that a Phaser's `calibration` calls for at boresight.

        frequency_hz: by default the middle one of those measured.
        Coupling over angle, state tables and delays have no place in ADI's files.
        """
        if calibration.element_channels != tuple(_CHANNEL_OF):
            raise InputError(
                "ADI's files are for a Phaser, with 8 elements into 2 channels: export one of those"
            )
        frequency_hz = frequency_hz or calibration.middle_response.frequency_hz
        live = calibration.live
        errors = calibration.array(frequency_hz).steering(unit_vector([0.0]), frequency_hz)[:, 0]
        errors *= calibration.at(frequency_hz).channel_gains[_CHANNEL_OF]
        # ADI's code cuts a receiver's gain down to whole decibels, so the elements take the rest.
        level_db = np.array([to_db(errors[live & (c == _CHANNEL_OF)]).mean() for c in (0, 1)])
        raised_db = np.round(level_db.max() - level_db)
        sizes = np.where(live, np.abs(errors) * 10 ** (raised_db[_CHANNEL_OF] / 20), np.inf)
        phases_deg = np.where(live, np.angle(errors[live][0] * errors.conj(), deg=True), 0.0)
        return cls(np.where(live, sizes.min() / sizes, 1.0), phases_deg, raised_db[::-1], frequency_hz)

    def calibration(self, array: ArrayModel | None = None, frequency_hz: float | None = None) -> Calibration:
        """The errors that these files correct, with both receivers at one gain.

        array: the board's geometry. By default that of the preset `phaser`.
        frequency_hz: serves where the source's frequency was not stored.
        """
        preset = load_bench_file("mock:phaser")
        array = array or preset.array.model()
        if array.elements != len(_CHANNEL_OF):
            raise InputError(
                f"ADI's files are for 8 elements, and this bench has {array.elements}: give a Phaser's"
            )
        # The gains were measured with the receivers' correction in force, as ADI's code truncates it.
        receivers = from_db(-np.floor(self.channels_db[::-1]), np.zeros(2))
        errors = from_db(-to_db(self.gains), -self.phases_deg)
        paths = np.equal.outer([0, 1], _CHANNEL_OF)
        element_gains, channel_gains = split_gains(errors, receivers, paths, np.ones(8, bool))
        response = {
            "frequency_hz": self.source_hz or frequency_hz or preset.frequency_hz,
            "element_gains": element_gains,
            "channel_gains": channel_gains,
            "phase_std_deg": np.full(8, _MODEL_ERROR.element_phase_deg),
            "gain_std_db": np.full(8, _MODEL_ERROR.element_gain_db),
        }
        return Calibration(
            method="adi",
            positions_m=array.positions_m,
            element_channels=tuple(_CHANNEL_OF.tolist()),
            model_error=_MODEL_ERROR,
            responses=(validate(Response, response, FILES[3]),),
        )


class _Dtype:
    """Stands in for `numpy.dtype`, and keeps only the layout of one number."""

    def __init__(self, code: str, *_: object) -> None:
        self.layout = "<" + {"f8": "d", "f4": "f", "i8": "q", "i4": "i"}[code]

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.layout = {"<": "<", ">": ">"}[state[1]] + self.layout[1]


class _NumbersOnly(pickle.Unpickler):
    """The two names that ADI's files use resolve to stand-ins of ours, and no other name resolves at all."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("numpy", "dtype"):
            return lambda *arguments: _Dtype(*arguments)
        if module in ("numpy.core.multiarray", "numpy._core.multiarray") and name == "scalar":
            return lambda dtype, raw: struct.unpack(dtype.layout, raw)[0]
        raise pickle.UnpicklingError(f"it names {f'{module}.{name}'!r:.80}, and only numbers are allowed")


def _numbers(path: Path, count: int) -> Floats:
    """The `count` numbers that a pickle holds. Anything else in it is refused."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. Give the folder in which ADI's calibration saved its files"
        ) from error
    try:
        # Reading the opcodes first stops a false length or index from claiming memory.
        for opcode, argument, _ in pickletools.genops(raw):
            if opcode.name.endswith(("PUT", "FRAME")) and argument and argument > _MOST_BYTES:
                raise ValueError("it is too large")
        content = _NumbersOnly(io.BytesIO(raw)).load()
        values = content if isinstance(content, list | tuple) else [content]
        if len(values) != count or not all(type(v) in (int, float) and math.isfinite(v) for v in values):
            raise ValueError(f"it should hold {count} finite number(s)")
    except (
        pickle.UnpicklingError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        EOFError,
        struct.error,
    ) as error:
        raise InputError(f"{path} is refused: {error}. Use the file as ADI's calibration wrote it") from None
    return np.array(values, float)
