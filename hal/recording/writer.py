"""Writing frames to a pair of SigMF files that is valid after every frame."""

import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple, Self

from ..._signals import uninterruptible
from ...dsp import ArrayModel, Code, Dwell, InputError, Pulse, Ramp, SparsebeamError
from ..config.radar_sections import as_table
from ..disk.writing import check_writable, draft_of, writing
from ..protocols import Frame, Setup
from .json_stream import MAX_VALUE_CHARACTERS
from .layout import EXTENSION_VERSION, SPATIAL_VERSION, StoredResponse, encode, part_type, sigmf_paths

Keys = Mapping[str, Any]
"""SigMF keys with their values."""

_log = logging.getLogger(__name__)
_MOST_RESPONSE_BYTES = MAX_VALUE_CHARACTERS // 2  # which leaves room for a calibration
_TAIL = b'\n], "annotations": []}\n'
_FRACTION_DIGITS = 6  # a millionth of a sample turns no tone in the band by more than 0.0002°


class _Written(NamedTuple):
    """Replaced whole, so that an interrupt cannot leave the four disagreeing. `meta_bytes` lacks the tail."""

    frames: int = 0
    samples: int = 0
    data_bytes: int = 0
    meta_bytes: int = 0


def bearing_keys(bearing_deg: tuple[float, float] | None, range_m: float | None = None) -> Keys:
    """The capture keys for a source at this azimuth and elevation, and at this range if that is known."""
    if bearing_deg is None:
        return {}
    bearing = {"azimuth": float(bearing_deg[0]), "elevation": float(bearing_deg[1])}
    return {"spatial:emitter_bearing": bearing if range_m is None else bearing | {"range": float(range_m)}}


class SigmfWriter:
    """Appends frames to `base`.sigmf-meta and `base`.sigmf-data.

    A frame's samples are written first. Its captures then replace the closing brackets of the metadata in one
    write. As a context manager it writes all or nothing: an error leaves no new file, and any old one as it was.

    global_keys: added to those that the setup gives.
    overwrite: an existing recording is replaced, but not before `publish` or `finish`.
    """

    def __init__(self, base: str | Path, *, global_keys: Keys | None = None, overwrite: bool = False) -> None:
        self.paths = sigmf_paths(base)
        self._global_keys = dict(global_keys or {})
        self._written = _Written()
        for path in self.paths:
            check_writable(path, overwrite)
        replaces = any(path.exists() for path in self.paths)
        self._open_paths = tuple(map(draft_of, self.paths)) if replaces else self.paths
        with ExitStack() as undo:
            self._meta, self._data = (_create(path, undo) for path in self._open_paths)
            undo.pop_all()

    @property
    def frames(self) -> int:
        """How many have been written."""
        return self._written.frames

    def append(
        self, setup: Setup, frame: Frame, epoch: datetime | None = None, capture_keys: Sequence[Keys] = ()
    ) -> None:
        """Write one frame.

        epoch: the date of time 0, if it is known.
        capture_keys: further keys for each of its dwells.
        """
        written = self._written
        sample_start = written.samples
        captures = []
        for number, dwell in enumerate(frame.dwells):
            keys = {"core:sample_start": sample_start, "sparsebeam:frame": written.frames}
            keys |= _dwell_keys(setup, frame, dwell, epoch)
            keys |= capture_keys[number] if capture_keys else {}
            if not (number and dwell.sweep_hz_s):  # for every ramp, it would outweigh the samples
                keys |= _channel_keys(setup, "spatial:emitter_bearing" in keys)
            captures.append(json.dumps(keys))
            sample_start += dwell.samples.shape[1]
        opening = ","
        if not written.frames:
            spatial = setup.full_array or any(capture_keys)
            head = _global_keys(setup, spatial) | self._global_keys
            opening = f'{{"global": {json.dumps(head)},\n"captures": ['
        text = (opening + "\n" + ",\n".join(captures)).encode()
        part = part_type(setup.datatype)
        data = b"".join(encode(dwell.samples, part) for dwell in frame.dwells)
        try:
            _write_at(self._data, written.data_bytes, data)
            _write_at(self._meta, written.meta_bytes, text + _TAIL)
        except OSError as error:
            raise CannotWrite(f"cannot write to {self.paths[1]}: {error.strerror}") from error
        self._written = _Written(
            written.frames + 1, sample_start, written.data_bytes + len(data), written.meta_bytes + len(text)
        )

    @uninterruptible
    def publish(self) -> None:
        """Take the place of the recording that is to be overwritten, if there is one."""
        if self._open_paths == self.paths:
            return
        is_running = not self._meta.closed
        self._meta.close()  # Windows renames no file that is open
        self._data.close()
        with writing(self.paths[0]):
            replace_pair(self.paths, self._open_paths)
            self._open_paths = self.paths
            if is_running:
                self._meta, self._data = (FileIO(path, "r+") for path in self.paths)

    @uninterruptible
    def finish(self) -> None:
        """End the recording, less any half-written frame. No frames leave no files."""
        if self._meta.closed:
            return
        if not self.frames:
            self._discard()
            return
        with writing(self.paths[0]), self._data, self._meta:
            self._data.truncate(self._written.data_bytes)
            _write_at(self._meta, self._written.meta_bytes, _TAIL)
            self._meta.truncate()
        self.publish()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.finish()
        else:
            self._discard()

    def _discard(self) -> None:
        self._meta.close()
        self._data.close()
        for path in self._open_paths:
            path.unlink(missing_ok=True)


class CannotWrite(SparsebeamError):
    """The disk refused a frame."""


@uninterruptible
def replace_pair(paths: Sequence[Path], drafts: Sequence[Path]) -> None:
    """Move the drafts of a metadata file and a data file to `paths`."""
    aside = draft_of(paths[0])
    if paths[0].exists():  # the old metadata must never describe the new samples
        paths[0].replace(aside)
    try:
        drafts[1].replace(paths[1])
    except OSError:  # as on Windows, while another program has the old samples open
        if aside.exists():
            aside.replace(paths[0])
        raise
    drafts[0].replace(paths[0])
    aside.unlink(missing_ok=True)


def declared_extensions(spatial: bool) -> list[dict[str, Any]]:
    """The entries of `core:extensions` for our own keys, and for those of `spatial` if they are used."""
    versions = {"sparsebeam": EXTENSION_VERSION} | ({"spatial": SPATIAL_VERSION} if spatial else {})
    return [{"name": name, "version": version, "optional": True} for name, version in versions.items()]


def geometry_keys(array: ArrayModel) -> Keys:
    """The capture keys that place the elements, where each is a channel."""
    return {"spatial:element_geometry": [{"point": point} for point in array.positions_m.tolist()]}


def _global_keys(setup: Setup, spatial: bool) -> dict[str, Any]:
    keys: dict[str, Any] = {
        "core:datatype": setup.datatype,
        "core:version": "1.2.0",
        "core:sample_rate": setup.sample_rate_hz,
        "core:num_channels": setup.channels,
        "core:recorder": "sparsebeam",
        "core:hw": setup.name,
        "core:extensions": declared_extensions(spatial),
        "sparsebeam:elements_m": setup.array.positions_m.tolist(),
        "sparsebeam:model_error": asdict(setup.model_error),
        "sparsebeam:receiver_noise": setup.receiver_noise,
        "sparsebeam:conditions": dict(setup.conditions),
    }
    if not setup.array.is_ideal:
        response = StoredResponse.of(setup.array)
        if len(response.model_dump_json()) < _MOST_RESPONSE_BYTES:
            keys["sparsebeam:response"] = response.model_dump(exclude_none=True)
        else:
            _log.warning("the array's response is too large to record: give --patterns when you replay this")
    if isinstance(setup.waveform, Pulse | Code):
        keys["sparsebeam:waveform"] = as_table(setup.waveform)
    if isinstance(setup.waveform, Ramp) and setup.waveform.channel_delays_s:
        keys["sparsebeam:channel_delays_s"] = setup.waveform.channel_delays_s
    if isinstance(setup.waveform, Ramp) and setup.waveform.dc_hz:
        keys["sparsebeam:dc_hz"] = setup.waveform.dc_hz
    if spatial:
        keys |= {"spatial:num_elements": setup.channels, "spatial:channel_index": 0}
    return keys


def _dwell_keys(setup: Setup, frame: Frame, dwell: Dwell, epoch: datetime | None) -> dict[str, Any]:
    keys: dict[str, Any] = {"sparsebeam:samples": dwell.samples.shape[1]}
    index = float(dwell.time_s * setup.sample_rate_hz)
    if 0 <= index < 2**63:  # SigMF's range for an index
        keys["core:global_index"] = round(index)
        if fraction := round(index - round(index), _FRACTION_DIGITS):
            keys["sparsebeam:index_fraction"] = fraction
    if frame.frequency_hz:  # a wideband recording has none
        keys["core:frequency"] = frame.frequency_hz
    if epoch is not None:
        time = (epoch + timedelta(seconds=dwell.time_s)).astimezone(UTC)
        keys["core:datetime"] = time.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    if dwell.sweep_hz_s:
        keys["sparsebeam:sweep_hz_s"] = dwell.sweep_hz_s
    if frame.flags:
        keys["sparsebeam:flags"] = frame.flags
    if not setup.full_array:
        keys["sparsebeam:phi_real"] = dwell.phi.real.tolist()
        keys["sparsebeam:phi_imag"] = dwell.phi.imag.tolist()
    return keys


def _channel_keys(setup: Setup, has_bearing: bool) -> Keys:
    """`spatial` wants a point for each channel. The sum of several elements has none."""
    if setup.full_array:
        return geometry_keys(setup.array)
    return {"spatial:element_geometry": [{"unknown": True}] * setup.channels} if has_bearing else {}


def _create(path: Path, undo: ExitStack) -> FileIO:
    try:
        file = FileIO(path, "x")
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}. Record under another name") from error
    undo.callback(path.unlink)
    undo.callback(file.close)
    return file


def _write_at(file: FileIO, position: int, data: bytes) -> None:
    file.seek(position)
    remaining = memoryview(data)
    while remaining:
        remaining = remaining[file.write(remaining) :]
