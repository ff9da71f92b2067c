"""Writing what passes through a bench to SigMF."""

import json
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from io import FileIO
from pathlib import Path
from typing import Any

from ...dsp import Code, Complexes, Dwell, InputError, Pulse, SparsebeamError
from ..protocols import Bench, Frame, Setup
from ..radar_sections import as_table
from .layout import EXTENSION_VERSION, encode, part_type, sigmf_paths

_TAIL = b'\n], "annotations": []}\n'


class Recorder(Bench):
    """Passes frames on from `bench`, and appends each to `base`.sigmf-meta and `base`.sigmf-data.

    After every frame the two files are a valid recording: its samples are written first, and then its
    captures replace the closing brackets of the metadata in one write. It never overwrites a file.

    calibration: stored beside the uncorrected dwells, as `Calibration.to_json` gives it.
    bearing_deg: the azimuth and elevation of a known source, so that the recording can be calibrated on.
    dated: false for samples whose date is unknown. Their times then follow from their count.
    """

    def __init__(
        self,
        bench: Bench,
        base: str | Path,
        *,
        calibration: Mapping[str, Any] | None = None,
        bearing_deg: tuple[float, float] | None = None,
        dated: bool = True,
    ) -> None:
        if not bench.setup.array.is_ideal:
            raise InputError(
                "a recording holds Φ before calibration: put the recorder inside, as in "
                "Calibrated(Recorder(bench, base, calibration=calibration.to_json()), calibration)"
            )
        self._calibration, self._bearing_deg, self._dated = calibration, bearing_deg, dated
        self.inner, self.paths = bench, sigmf_paths(base)
        self._part = part_type(bench.setup.datatype)
        self._epoch: datetime | None = None
        # One tuple, replaced whole, so that an interrupt cannot leave the four disagreeing.
        self._written = (0, 0, 0, 0)  # frames, samples, bytes of data, bytes of metadata before the tail
        with ExitStack() as undo:
            self._meta, self._data = (self._create(path, undo) for path in self.paths)
            undo.pop_all()

    @property
    def setup(self) -> Setup:
        return self.inner.setup

    @property
    def frames(self) -> int:
        """How many have been recorded."""
        return self._written[0]

    def acquire(self, phi: Complexes | None = None) -> Frame | None:
        asked = datetime.now(UTC)
        frame = self.inner.acquire(phi)
        if frame is not None and frame.dwells:
            self._epoch = self._epoch or self.setup.start_time or asked - timedelta(seconds=frame.time_s)
            try:
                self._append(frame, self._epoch)
            except OSError as error:
                raise SparsebeamError(
                    f"cannot write to {self.paths[1]}: {error.strerror}. The first {self.frames} frames are kept"
                ) from error
        return frame

    def finish(self) -> None:
        """End the recording, less any half-written frame, and leave the bench open. No frames leave no files."""
        if self._meta.closed:
            return
        frames, _, data_bytes, meta_bytes = self._written
        with self._data, self._meta:
            self._data.truncate(data_bytes)
            if frames:
                _write_at(self._meta, meta_bytes, _TAIL)
                self._meta.truncate()
        if not frames:
            for path in self.paths:
                path.unlink(missing_ok=True)

    def close(self) -> None:
        with closing(self.inner):
            self.finish()

    def _append(self, frame: Frame, epoch: datetime) -> None:
        frames, samples, data_bytes, meta_bytes = self._written
        captures = []
        for dwell in frame.dwells:
            captures.append(json.dumps(self._capture(frame, dwell, samples, epoch)))
            samples += dwell.samples.shape[1]
        opening = "," if frames else f'{{"global": {json.dumps(self._global())},\n"captures": ['
        text = (opening + "\n" + ",\n".join(captures)).encode()
        data = b"".join(encode(dwell.samples, self._part) for dwell in frame.dwells)
        _write_at(self._data, data_bytes, data)
        _write_at(self._meta, meta_bytes, text + _TAIL)
        self._written = (frames + 1, samples, data_bytes + len(data), meta_bytes + len(text))

    def _global(self) -> dict[str, Any]:
        setup = self.setup
        spatial = setup.full_array or self._bearing_deg is not None
        extensions = {"sparsebeam": EXTENSION_VERSION} | ({"spatial": "1.1.0"} if spatial else {})
        keys: dict[str, Any] = {
            "core:datatype": setup.datatype,
            "core:version": "1.2.0",
            "core:sample_rate": setup.sample_rate_hz,
            "core:num_channels": setup.channels,
            "core:recorder": "sparsebeam",
            "core:hw": setup.name,
            "core:extensions": [{"name": n, "version": v, "optional": True} for n, v in extensions.items()],
            "sparsebeam:elements_m": setup.array.positions_m.tolist(),
            "sparsebeam:model_error": asdict(setup.model_error),
            "sparsebeam:receiver_noise": setup.receiver_noise,
            "sparsebeam:conditions": dict(setup.conditions),
        }
        if self._calibration is not None:
            keys["sparsebeam:calibration"] = self._calibration
        if isinstance(setup.waveform, Pulse | Code):
            keys["sparsebeam:waveform"] = as_table(setup.waveform)
        if spatial:
            keys |= {"spatial:num_elements": setup.channels, "spatial:channel_index": 0}
        return keys

    def _capture(self, frame: Frame, dwell: Dwell, sample_start: int, epoch: datetime) -> dict[str, Any]:
        time = (epoch + timedelta(seconds=dwell.time_s)).astimezone(UTC)
        keys: dict[str, Any] = {
            "core:sample_start": sample_start,
            "core:frequency": frame.frequency_hz,
            "core:datetime": time.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            "sparsebeam:frame": self.frames,
            "sparsebeam:samples": dwell.samples.shape[1],
        }
        if not frame.frequency_hz:  # a wideband recording has none
            del keys["core:frequency"]
        if not self._dated:
            del keys["core:datetime"]
        if dwell.sweep_hz_s:
            keys["sparsebeam:sweep_hz_s"] = dwell.sweep_hz_s
        if frame.flags:
            keys["sparsebeam:flags"] = frame.flags
        if self._bearing_deg is not None:
            azimuth_deg, elevation_deg = self._bearing_deg
            keys["spatial:emitter_bearing"] = {"azimuth": azimuth_deg, "elevation": elevation_deg}
        if self.setup.full_array:
            return keys | {
                "spatial:element_geometry": [{"point": p} for p in self.setup.array.positions_m.tolist()]
            }
        return keys | {
            "sparsebeam:phi_real": dwell.phi.real.tolist(),
            "sparsebeam:phi_imag": dwell.phi.imag.tolist(),
        }

    @staticmethod
    def _create(path: Path, undo: ExitStack) -> FileIO:
        try:
            file = FileIO(path, "x")
        except FileExistsError:
            raise InputError(f"{path} already exists: record under another name, or move it away") from None
        except OSError as error:
            raise InputError(
                f"cannot create {path}: {error.strerror}. Record to a folder that you can write to"
            ) from error
        undo.callback(path.unlink)
        undo.callback(file.close)
        return file


def _write_at(file: FileIO, position: int, data: bytes) -> None:
    file.seek(position)
    remaining = memoryview(data)
    while remaining:
        remaining = remaining[file.write(remaining) :]
