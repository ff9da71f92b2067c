"""Drivers that a program or the command line brings, with no package."""

import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, get_args

import numpy as np
from pydantic import create_model

from ...dsp import InputError, Network, SparsebeamError
from ...registry import DRIVERS
from ..drivers import CombinerDriver, Driver
from ..mock.front_end import MAX_PHASE_STATES
from ..protocols import Combiner, DeviceError

_OF_A_COMBINER = ("network", "apply", "close")


def add_driver(own: type) -> str:
    """Let this program's bench files name a class of yours, and return the name that they give it.

    own: a `Driver`, or a `Combiner` whose `network` is an attribute of the class. A combiner's name is that of
        its class in lower case, and the keys of its table are the arguments of its constructor.
    """
    if not isinstance(own, type):
        raise InputError(
            f"{own!r:.80} is no class: name a Combiner or a Driver, as docs/adding-a-driver.md shows"
        )
    driver = own if issubclass(own, Driver) else _driver_for(own)
    name = str(next(iter(get_args(driver.model_fields["driver"].annotation)), own.__name__)).lower()
    if name in (*DRIVERS.built_in(), "mock"):
        raise InputError(f"sparsebeam has a driver {name!r} of its own: give {own.__name__} another name")
    DRIVERS[name] = driver
    return name


class _OwnCombiner(CombinerDriver):
    combiner_class: ClassVar[Any]
    arguments: ClassVar[tuple[str, ...]]

    def simulated(self, frequency_hz: float) -> Mapping[str, Any]:
        network: Network = self.combiner_class.network
        phases = MAX_PHASE_STATES if network.phases_deg is None else len(network.phases_deg)
        keys = {"phase_states": min(max(phases, 2), MAX_PHASE_STATES), "taper": network.taper}
        if (network.mask.sum(axis=0) == 1).all():
            return keys | {"wiring": [np.flatnonzero(paths).tolist() for paths in network.mask]}
        return keys | {"groups": len(network.groups)}

    def open(self, frequency_hz: float, elements: int, channels: int) -> Combiner:
        name = self.combiner_class.__name__
        try:
            combiner: Any = self.combiner_class(**{key: getattr(self, key) for key in self.arguments})
        except SparsebeamError:
            raise
        except OSError as error:
            raise DeviceError(f"cannot open {name}: {error}. Check the keys of [combiner]") from error
        if getattr(combiner, "conditions", None) is None:
            combiner.conditions = {"combiner_model": name}
        return combiner  # type: ignore[no-any-return]


def _driver_for(combiner_class: type) -> type[Driver]:
    name = combiner_class.__name__
    if missing := [member for member in _OF_A_COMBINER if not hasattr(combiner_class, member)]:
        raise InputError(
            f"{name} is no Driver, and as a Combiner its class lacks {', '.join(missing)}: "
            "see docs/adding-a-driver.md"
        )
    if not isinstance(combiner_class.network, Network):  # type: ignore[attr-defined]
        raise InputError(f"{name}.network must be a Network, set in the body of the class")
    parameters = inspect.signature(combiner_class).parameters.values()
    keys: dict[str, Any] = {
        each.name: (Any, ... if each.default is each.empty else each.default)
        for each in parameters
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    }
    if unusable := [
        key for key in keys if key != key.lower().lstrip("_") or hasattr(_OwnCombiner, key) or key == "driver"
    ]:
        raise InputError(f"a bench file cannot give {name} its argument {unusable[0]!r}: rename that")
    driver: type[_OwnCombiner] = create_model(name, __base__=_OwnCombiner, **keys)
    driver.combiner_class = combiner_class
    driver.arguments = tuple(keys)
    return driver
