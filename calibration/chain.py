"""A source of frames with its software combiner, recorder and calibration, in their one valid order."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from ..dsp import Complexes
from ..hal import (
    Bench,
    Frame,
    Generator,
    LiveBench,
    MockBench,
    Recorder,
    Replay,
    Setup,
    SoftwareCombiner,
    Turntable,
    open_bench,
)
from ..hal.protocols import innermost
from .calibrated import Calibrated
from .deskewing import Deskewed
from .file.calibration import Calibration

CalibrationChoice = Calibration | str | Path | Literal[False] | None
"""A calibration or its file. None stands for the one that the source remembers, and False for none at all."""


class Chain(Bench):
    """`source` as a loop should see it. Frames pass these steps, each only if it is asked for:

        source -> channel delays removed -> software combiner -> recorder -> calibration

    Delays cannot be removed once the channels are summed, and a recording keeps Φ and the samples uncorrected.
    Closing the chain closes the source.

    calibration: by default that of the bench file's key `calibration`, or the one that a recording holds.
      False applies none.
    channels, dwells: of a software combiner behind a full array.
    record: the base name of a new recording, or an earlier chain's `recorder`, to go on with.
    watch: log a warning if the signals fit the nominal array better than the calibrated one.
    """

    def __init__(
        self,
        source: Bench,
        calibration: CalibrationChoice = None,
        *,
        channels: int | None = None,
        dwells: int = 8,
        record: str | Path | Recorder | None = None,
        overwrite: bool = False,
        watch: bool = False,
    ) -> None:
        self.source = source
        self._innermost = innermost(source)
        self.calibration = chosen_calibration(source, calibration)
        self.recorder: Recorder | None = None

        bench = source
        if channels is not None:
            if self.calibration is not None and self.calibration.full_array:
                bench = Deskewed(bench, self.calibration)
            bench = SoftwareCombiner(bench, channels, dwells)
        with ExitStack() as undo:
            if isinstance(record, Recorder):
                record.inner = bench
                bench = self.recorder = record
            elif record is not None:
                stored = None if self.calibration is None else self.calibration.to_json()
                bench = self.recorder = Recorder(bench, record, calibration=stored, overwrite=overwrite)
                undo.callback(self.recorder.finish)
            self._calibrated = self.calibration and Calibrated(bench, self.calibration, watch=watch)
            undo.pop_all()
        self.inner: Bench = self._calibrated or bench
        self._setup = replace(self.inner.setup, calibration_file=None)

    @property
    def setup(self) -> Setup:
        return self._setup

    @property
    def live(self) -> LiveBench | None:
        """The source, if it is made of devices, whether real or mock."""
        return self._innermost if isinstance(self._innermost, LiveBench) else None

    @property
    def mock(self) -> MockBench | None:
        """The source, if it is simulated."""
        return self._innermost if isinstance(self._innermost, MockBench) else None

    @property
    def replay(self) -> Replay | None:
        """The source, if it is a recording."""
        return self._innermost if isinstance(self._innermost, Replay) else None

    @property
    def turntable(self) -> Turntable | None:
        return None if self.live is None else self.live.turntable

    @property
    def generator(self) -> Generator | None:
        """The bench's generator, or else a receiver that can send a tone itself."""
        return None if self.live is None else self.live.tone_source

    def acquire(self, phi: Complexes | None = None) -> Frame | None:
        return self.inner.acquire(phi)

    def realise(self, phi: Complexes) -> Complexes:
        """The Φ (T, m, M) that the dwells would carry if `phi` were asked for. The hardware is not touched."""
        realiser = self._calibrated or self.setup.network
        assert realiser is not None
        return realiser.realise(phi)

    def around(self, other: Bench) -> "Chain":
        """Another source from the same array, such as a recording of the empty scene, corrected as this one is."""
        return Chain(other, self.calibration or False)

    def close(self) -> None:
        self.inner.close()


def chosen_calibration(source: Bench, choice: CalibrationChoice) -> Calibration | None:
    """The calibration that `choice` stands for."""
    if choice is None:
        return Calibration.stored_in(source)
    return Calibration.load(choice) if isinstance(choice, str | Path) else choice or None


def open_calibrated(
    source: str | Path,
    calibration: Calibration | str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Bench:
    """`open_bench`, through `calibration`, or else through the one that the source remembers, if any."""
    with ExitStack() as undo:
        chain = Chain(undo.enter_context(open_bench(source, overrides)), calibration or None)
        undo.pop_all()
    return chain.inner
