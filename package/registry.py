"""Stages and drivers by name: the built-in ones, and those that installed packages add by entry points.

Each entry is a `module:Name` that is imported on first use, so listing the names loads no numerics.
"""

from collections.abc import Callable, Iterator, Mapping, MutableMapping
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from .dsp import Designer, Estimator, Tracker

_Entry = TypeVar("_Entry")


class Registry(MutableMapping[str, _Entry]):
    """The entries of one entry-point group. A package cannot replace a built-in name.

    kind: what one entry is called in messages. built_in: a `module:Name` for each name.
    """

    def __init__(self, kind: str, group: str, built_in: Mapping[str, str]) -> None:
        self.kind = kind
        self.group = group
        self._built_in = dict(built_in)
        self._loaded: dict[str, _Entry] = {}

    def __getitem__(self, name: str) -> _Entry:
        if name not in self._loaded:
            self._loaded[name] = self.resolve(self._built_in.get(name) or self._installed[name])
        return self._loaded[name]

    def __setitem__(self, name: str, entry: _Entry) -> None:
        self._loaded[name] = entry

    def __delitem__(self, name: str) -> None:
        if name not in self:
            raise KeyError(name)
        for table in (self._built_in, self._installed, self._loaded):
            table.pop(name, None)

    def __contains__(self, name: object) -> bool:
        # In this order, a built-in name spares the search through the installed packages.
        return name in self._built_in or name in self._loaded or name in self._installed

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self._built_in, *sorted(self._installed), *self._loaded]))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def built_in(self) -> list[str]:
        """The names that sparsebeam itself brings."""
        return list(self._built_in)

    def resolve(self, reference: str) -> _Entry:
        """Import `module:Name`, or raise an `InputError` that says why it does not load."""
        try:
            entry: _Entry = resolve_name(reference)
        except Exception as error:  # importing runs another package's code
            from .dsp import InputError

            raise InputError(
                f"the {self.kind} {reference} does not load ({type(error).__name__}: {error}): "
                "check the name, and that its package is installed or on PYTHONPATH"
            ) from error
        return entry

    @cached_property
    def _installed(self) -> dict[str, str]:
        from importlib.metadata import entry_points

        return {point.name: f"{point.module}:{point.attr}" for point in entry_points(group=self.group)}


DESIGNERS: Registry[Callable[[], "Designer"]] = Registry(
    "design",
    "sparsebeam.designers",
    {
        "adaptive": "sparsebeam.dsp:AdaptiveDesigner",
        "closed-form": "sparsebeam.dsp:ClosedFormDesigner",
        "printed": "sparsebeam.dsp:PrintedDesigner",
        "random": "sparsebeam.dsp:RandomDesigner",
        "gaussian": "sparsebeam.dsp:GaussianDesigner",
        "sweep": "sparsebeam.dsp:SweepDesigner",
    },
)
ESTIMATORS: Registry[Callable[[], "Estimator"]] = Registry(
    "estimator",
    "sparsebeam.estimators",
    {
        "sbl": "sparsebeam.dsp:SblEstimator",
        "omp": "sparsebeam.dsp:OmpEstimator",
        "l1": "sparsebeam.dsp:L1Estimator",
        "bartlett": "sparsebeam.dsp:BartlettEstimator",
        "mvdr": "sparsebeam.dsp:MvdrEstimator",
        "music": "sparsebeam.dsp:MusicEstimator",
        "smoothed-music": "sparsebeam.dsp:SmoothedMusicEstimator",
        "root-music": "sparsebeam.dsp:RootMusicEstimator",
    },
)
TRACKERS: Registry[Callable[[], "Tracker"]] = Registry(
    "tracker",
    "sparsebeam.trackers",
    {
        "ekf": "sparsebeam.dsp:EkfTracker",
        "ukf": "sparsebeam.dsp:UkfTracker",
        "particle": "sparsebeam.dsp:ParticleTracker",
        "printed-particle": "sparsebeam.controllers.stages:printed_particle_tracker",
        "bootstrap": "sparsebeam.controllers.stages:bootstrap_tracker",
    },
)
DRIVERS: Registry[Any] = Registry(
    "driver",
    "sparsebeam.drivers",
    {
        "phaser": "sparsebeam.hal.adi:PhaserSection",
        "ad9361": "sparsebeam.hal.adi:AD9361Section",
        "fmcomms5": "sparsebeam.hal.adi:FMComms5Section",
        "ad9081": "sparsebeam.hal.adi:AD9081Section",
        "adar1000": "sparsebeam.hal.adi:ADAR1000Section",
        "kraken": "sparsebeam.hal.kraken:KrakenSection",
        "soapy": "sparsebeam.hal.streams:SoapySection",
        "zmq": "sparsebeam.hal.streams:ZmqSection",
        "visa": "sparsebeam.hal.visa.sections:VisaCombinerSection",
        "table": "sparsebeam.hal.visa.frame_combiner:FrameCombinerSection",
        "scpi": "sparsebeam.hal.visa.sections:ScpiGeneratorSection",
        "innco": "sparsebeam.hal.visa.sections:InncoTurntableSection",
        "stepper": "sparsebeam.hal.visa.stepper:StepperSection",
        "manual": "sparsebeam.hal.manual_turntable:ManualTurntableSection",
    },
)
