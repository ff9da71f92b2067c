"""Recorder: writes what passes through a bench to SigMF."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from ...dsp import Complexes, InputError
from ..protocols import Bench, Frame, Setup, innermost
from .layout import sigmf_paths
from .replay import Replay
from .writer import CannotWrite, SigmfWriter, bearing_keys


class Recorder(Bench):
    """Passes frames on from `bench`, and appends each to `base`.sigmf-meta and `base`.sigmf-data.

    After every frame the two files are a valid recording, which replays with the same dwell times.

    calibration: stored beside the uncorrected dwells, as `Calibration.to_json` gives it.
    bearing_deg: the azimuth and elevation of a known source, so that the recording can be calibrated on.
    range_m: that source's distance. Both are attributes that may be set anew between frames.
    dated: false for samples whose date is unknown.
    overwrite: replace an existing recording, once there is a frame to put in its place.
    """

    def __init__(
        self,
        bench: Bench,
        base: str | Path,
        *,
        calibration: Mapping[str, Any] | None = None,
        bearing_deg: tuple[float, float] | None = None,
        range_m: float | None = None,
        dated: bool = True,
        overwrite: bool = False,
    ) -> None:
        if bench.setup.is_calibrated:
            raise InputError(
                "a recording holds Φ before calibration: put the recorder inside, as "
                "Chain(bench, calibration, record=base) does"
            )
        check_is_not_source(bench, sigmf_paths(base)[0])
        self.inner = bench
        self.bearing_deg = bearing_deg
        self.range_m = range_m
        self._dated = dated
        self._epoch: datetime | None = None
        self._clock_start_s = 0.0  # the recording's time at which the bench's clock began
        self._end_s = 0.0
        stored = {} if calibration is None else {"sparsebeam:calibration": calibration}
        self._writer = SigmfWriter(base, global_keys=stored, overwrite=overwrite)
        self.paths = self._writer.paths

    @property
    def setup(self) -> Setup:
        return self.inner.setup

    @property
    def frames(self) -> int:
        """How many have been recorded."""
        return self._writer.frames

    def acquire(self, phi: Complexes | None = None) -> Frame | None:
        asked = datetime.now(UTC)
        frame = self.inner.acquire(phi)
        if frame is None or not frame.dwells:
            return frame
        if self._dated and self._epoch is None:
            self._epoch = self.setup.start_time or asked - timedelta(seconds=frame.time_s)
        dwells = tuple(replace(dwell, time_s=dwell.time_s + self._clock_start_s) for dwell in frame.dwells)
        self._end_s = dwells[-1].time_s + dwells[-1].samples.shape[1] / self.setup.sample_rate_hz
        bearings = [bearing_keys(self.bearing_deg, self.range_m)] * len(frame.dwells)
        try:
            self._writer.append(self.setup, replace(frame, dwells=dwells), self._epoch, bearings)
        except CannotWrite as error:
            raise CannotWrite(f"{error}. The first {self.frames} frames are kept") from error
        self._writer.publish()
        return frame

    def continue_on(self, bench: Bench) -> None:
        """Take further frames from `bench`: the same devices opened anew, as on another carrier."""
        self.inner = bench
        elapsed_s = 0.0 if self._epoch is None else (datetime.now(UTC) - self._epoch).total_seconds()
        self._clock_start_s = max(self._end_s, elapsed_s)  # a mock's clock runs ahead of the wall's

    def finish(self) -> None:
        """End the recording, less any half-written frame, and leave the bench open. No frames leave no files."""
        self._writer.finish()

    def close(self) -> None:
        with closing(self.inner):
            self.finish()


def check_is_not_source(bench: Bench, target: Path) -> None:
    """Even with `overwrite`, a recording must not replace the one that it is being made from."""
    source = innermost(bench)
    if (
        isinstance(source, Replay)
        and target.exists()
        and source.path.exists()
        and target.samefile(source.path)
    ):
        raise InputError(f"{target} already exists, and is being read: record under another name")
