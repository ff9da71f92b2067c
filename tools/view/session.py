"""The loop behind the window. It has a thread of its own, and knows nothing of Qt."""

import itertools
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from ...calibration import Calibration, Chain, calibrate
from ...controllers import (
    TRACKERS,
    Beamformer,
    BeamResult,
    DirectionFinder,
    FrameResult,
    Loop,
    Radar,
    Result,
    loop_for,
)
from ...dsp import BandSelector, Beam, InputError, SparsebeamError
from ...hal import Bench, DeviceError, LiveBench, MockBench, Recorder, Replay
from ...hal.protocols import Adjustable
from ..display.console import pacer
from .picture import Moment
from .trail import Trail

_TRAIL_S = 10.0
_TRAIL_FRAMES = 600
_LEAST_TRAIL_FRAMES = 20  # are kept however old, since a recording's frames may be minutes apart


@dataclass(frozen=True)
class Settings:
    """What the user has chosen for the loop.

    channels, dwells: of a software combiner, if there is one. offset_hz: of the signal that was picked.
    beam: is formed beside the loop. followed: the id of a track to point it at.
    """

    estimator: str = "sbl"
    tracker: str = "ekf"
    design: str = "adaptive"
    offset_hz: float | None = None
    channels: int | None = None
    dwells: int = 8
    max_frequency_hz: float | None = None
    beam: Beam | None = None
    followed: int | None = None
    false_alarm: float | None = None
    coast_s: float | None = None


class _Closing(Exception):
    """Unwinds a calibration under way."""


class Session:
    """Runs a loop on a thread of its own, and carries out the window's requests between frames.

    Only that thread touches the bench, and it closes the bench when it ends.
    Every frame is processed and recorded. `latest` holds only the last, so a slow display drops pictures.
    message: what the user should know of the last request. failure: why the loop stopped, if it had to.
    """

    def __init__(
        self,
        bench: Bench,
        settings: Settings | None = None,
        calibration: Calibration | None = None,
        *,
        record: Path | None = None,
        overwrite: bool = False,
        frames: int | None = None,
        paced: bool = True,
        folder: Path = Path(),
    ) -> None:
        self.bench = bench
        self.settings = settings or Settings()
        self.calibration = calibration
        self.latest: Moment | None = None
        self.recorder: Recorder | None = None
        self.failure: str | None = None
        self.message = "Starting. The very first run compiles its kernels, for up to a minute."
        self.paused = False
        self.released = False
        self.position = 0
        self.taken = 0
        self.length = bench.frames if isinstance(bench, Replay) else None
        self._frames = frames
        self._folder = folder
        self._requests: queue.Queue[Callable[[], object]] = queue.Queue()
        self._closing = threading.Event()
        self._steps = 0
        self._wait = pacer(paced and isinstance(bench, MockBench | Replay), self._closing.wait)
        self._trail: deque[Trail] = deque(maxlen=_TRAIL_FRAMES)
        self._arrivals_s: deque[float] = deque(maxlen=20)
        self._tracker = TRACKERS[self.settings.tracker]()
        self._radar: Radar | None = None  # hands its tracks and its clutter on to the next loop
        self._thread = threading.Thread(target=self._run, name="acquisition")
        self._rewire()
        if record is not None:
            self._record(record, overwrite)

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def takes_requests(self) -> bool:
        return self.failure is None and not self._closing.is_set()

    @property
    def busy(self) -> bool:
        """Whether a request is still to be carried out."""
        return self._requests.unfinished_tasks > 0

    @property
    def transmitting(self) -> bool:
        """A real radar transmits from when it is opened until it is released."""
        is_real = isinstance(self.bench, LiveBench) and not isinstance(self.bench, MockBench)
        return is_real and isinstance(self.loop, Radar) and not self.released

    @property
    def gain_db(self) -> int | None:
        receiver = self.bench.receiver if isinstance(self.bench, LiveBench) else None
        return receiver.gain_db if isinstance(receiver, Adjustable) else None

    @property
    def can_form_beams(self) -> bool:
        """A recording behind a combiner has no frames to spare for listening."""
        is_free = isinstance(self.bench, LiveBench) or self.loop.bench.setup.full_array
        return isinstance(self.loop, DirectionFinder) and is_free

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """Returns once the bench is released."""
        self._closing.set()
        self._requests.put(lambda: None)
        if self.running:
            self._thread.join()
        self._release()

    def pause(self, paused: bool) -> None:
        self._requests.put(partial(setattr, self, "paused", paused))

    def change(self, **settings: Any) -> None:
        self._requests.put(partial(self._change, settings))

    def pick_signal(self, offset_hz: float | None) -> None:
        self.change(offset_hz=offset_hz)

    def hold_beam(self, beam: Callable[[], Beam | None], followed: int | None) -> None:
        """`beam` is called on the session's thread, so that a mistake in it becomes a message."""
        self._requests.put(lambda: self._change({"beam": beam(), "followed": followed}))

    def set_dwells(self, dwells: int) -> None:
        self._requests.put(partial(self._set_dwells, dwells))

    def set_gain(self, gain_db: int) -> None:
        self._requests.put(partial(self._set_gain, gain_db))

    def record(self, wanted: bool) -> None:
        self._requests.put(
            lambda: self._record(self._new_name("recording", ".sigmf-meta") if wanted else None)
        )

    def calibrate(self, azimuth_deg: float) -> None:
        self._requests.put(partial(self._calibrate, azimuth_deg))

    def seek(self, frame: int) -> None:
        self._requests.put(partial(self._seek, frame))

    def move_source(self, index: int, angles_deg: dict[str, float]) -> None:
        self._requests.put(partial(self._move_source, index, angles_deg))

    def _run(self) -> None:
        try:
            while not self._closing.is_set() and self.taken != self._frames:
                if not self._requests.empty() or (self.paused and not self._steps):
                    self._serve(self._requests.get())
                elif not self._step() and self._frames is not None:
                    break
        except _Closing:
            pass
        except SparsebeamError as error:
            self.failure = str(error)
        except Exception as error:
            self.failure = f"{error!r}. This is a fault of sparsebeam: please report it"
            raise
        finally:
            self._release()

    def _serve(self, request: Callable[[], object]) -> None:
        try:
            request()
        except DeviceError:
            raise
        except SparsebeamError as error:
            self.message = str(error)
        finally:
            self._requests.task_done()

    def _step(self) -> bool:
        self._steps = 0
        try:
            result = next(self._results, None)
        except InputError as error:  # the settings do not suit this bench, and can be changed
            if self._frames is not None:
                raise
            self._rewire()
            self.paused = True
            self.message = f"Paused: {error}"
            return False
        if result is None:
            self._rewire()
            self.paused = True
            self.message = "The recording has ended."
            return False
        self._wait(result.time_s)
        self._remember(result)
        self._arrivals_s.append(time.monotonic())
        self.latest = Moment(
            result,
            self.loop,
            self.bench,
            tuple(self._trail),
            tuple(self._arrivals_s),
            self._listen(result),
            self.settings.offset_hz,
        )
        if not self.taken:
            self.message = ""  # it has started
        self.position += 1
        self.taken += 1
        return True

    def _remember(self, result: Result) -> None:
        self._trail.append(Trail.of(result, self.bench))
        while len(self._trail) > _LEAST_TRAIL_FRAMES and result.time_s - self._trail[0].time_s > _TRAIL_S:
            self._trail.popleft()

    def _listen(self, result: Result) -> BeamResult | None:
        if self._former is None:
            return None
        assert isinstance(result, FrameResult)
        assert isinstance(self.loop, DirectionFinder)
        following = None if self.settings.followed is None else self.settings.beam
        try:
            return self._former.listen(
                result, self.loop.manifold.frequency_hz, following, self.settings.followed
            )
        except InputError as error:  # the tracks may leave no beam, for a while
            self.message = str(error)
            return None

    def _rewire(self) -> None:
        """Combiner, recorder, calibration, loop and beam, for the present settings. The tracks live on.

        Nothing changes if the settings are refused.
        """
        settings = self.settings
        # The beam's own frames are not recorded, so that a replay tracks what the loop tracked.
        former = None if settings.beam is None else Beamformer(self._chain(), settings.beam)
        bench = self._chain(self.recorder)
        loop = loop_for(bench, settings.max_frequency_hz)
        if isinstance(loop, DirectionFinder):
            loop = DirectionFinder(
                bench,
                design=settings.design,
                estimator=settings.estimator,
                tracker=self._tracker,
                band=BandSelector(offset_hz=settings.offset_hz),
                seed=self.taken,
                false_alarm=settings.false_alarm,
                coast_s=settings.coast_s,
            )
        elif isinstance(loop, Radar):
            if self._radar is not None:
                loop = Radar(bench, method=self._radar.finder, tracker=self._radar.tracker)
            self._radar = loop
        self._former = former
        self.loop: Loop = loop
        self._results: Iterator[Result] = loop.run()

    def _chain(self, record: Path | Recorder | None = None, overwrite: bool = False) -> Chain:
        return Chain(
            self.bench,
            self.calibration or False,
            channels=self.settings.channels,
            dwells=self.settings.dwells,
            record=record,
            overwrite=overwrite,
        )

    def _change(self, changes: dict[str, Any]) -> None:
        before = self.settings
        self.settings = replace(self.settings, **changes)
        if "tracker" in changes:
            self._tracker = TRACKERS[self.settings.tracker]()
        try:
            self._rewire()
        except InputError:
            self.settings = before
            raise
        self.message = ""

    def _set_dwells(self, dwells: int) -> None:
        if self.settings.channels is None and isinstance(self.bench, LiveBench):
            self.bench.set_dwells(dwells)
        self._change({"dwells": dwells})

    def _set_gain(self, gain_db: int) -> None:
        self._live("change the gain").set_gain(gain_db)
        self._radar = None  # its clutter was learned at the old gain
        self._change({})

    def _record(self, base: Path | None, overwrite: bool = False) -> None:
        recorder = self.recorder
        self.recorder = None
        if recorder is not None:
            recorder.finish()
            self.message = f"Recorded {recorder.frames} frames in {recorder.paths[0]}"
        if base is not None:
            self.recorder = self._chain(base, overwrite).recorder
            assert self.recorder is not None
            self.message = f"Recording to {self.recorder.paths[0]}"
        self._rewire()

    def _calibrate(self, azimuth_deg: float) -> None:
        def progress(step: str, done: int, total: int) -> None:
            if self._closing.is_set():
                raise _Closing
            self.message = f"Calibrating. {step}: {done} of {total}"

        band = BandSelector(offset_hz=self.settings.offset_hz)
        path = self._new_name("calibration", ".json")
        self.calibration = calibrate(self._live("calibrate"), azimuth_deg, band=band, progress=progress)
        self._change({"tracker": self.settings.tracker})
        self.calibration.save(path)
        self.message = f"Calibrated, and saved as {path}"

    def _seek(self, frame: int) -> None:
        assert isinstance(self.bench, Replay)
        self.bench.seek(frame)
        self._trail.clear()
        self._radar = None
        self._change({"tracker": self.settings.tracker})
        self.position = frame
        self._steps = 1

    def _move_source(self, index: int, angles_deg: dict[str, float]) -> None:
        assert isinstance(self.bench, MockBench)
        sources = list(self.bench.front_end.sources)
        sources[index] = sources[index].model_copy(update=angles_deg | {"rate_deg_s": 0.0})
        self.bench.front_end.sources = tuple(sources)

    def _live(self, action: str) -> LiveBench:
        assert isinstance(self.bench, LiveBench)
        if self.recorder is not None:
            raise InputError(f"A recording states one gain and one calibration: stop it before you {action}.")
        return self.bench

    def _new_name(self, kind: str, suffix: str) -> Path:
        stem = f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"
        names = (self._folder / f"{stem}{f'-{k}' if k else ''}{suffix}" for k in itertools.count())
        return next(name for name in names if not name.exists())

    def _release(self) -> None:
        with closing(self.bench):
            if self.recorder is not None:
                self.recorder.finish()
        self.released = True
