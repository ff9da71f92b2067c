"""Association, birth, coasting and death, for any filter and any kind of measurement."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
import scipy

State = TypeVar("State")
Measurement = TypeVar("Measurement")
Measurement_contra = TypeVar("Measurement_contra", contravariant=True)


class TrackFilter(Protocol[State, Measurement_contra]):
    """What the manager needs of a filter. States are values: no method changes the one it is given."""

    def start(self, measurement: Measurement_contra) -> State: ...

    def predict(self, state: State, dt_s: float) -> State: ...

    def cost(self, state: State, measurement: Measurement_contra) -> float:
        """The negative log-likelihood of the pairing, or infinity outside the gate."""

    def unresolved(self, state: State, measurement: Measurement_contra) -> bool:
        """Whether the target is so near the measurement that it may be part of it."""

    def update(self, state: State, measurement: Measurement_contra, rivals: Sequence[State]) -> State:
        """`rivals` are targets that may have merged into the measurement, and so pulled it aside."""


@dataclass(frozen=True)
class TrackRules:
    """A track is reported after `confirm_hits` measurements.

    It ends once it has gone unseen for `coast_s` and for `least_coast_frames`, which matters on a slow bench;
    or for `most_coast_frames`, which matters in a recording whose frames have no times.
    Until it is reported, it also ends after more than `tentative_misses` in a row, which matters in clutter.

    A target that has ended is taken up again if it returns to where it was within `longest_pause_s`. It is then
    a source that pulses, and lasts through such pauses.
    """

    confirm_hits: int = 3
    coast_s: float = 1.0
    least_coast_frames: int = 3
    most_coast_frames: int = 500
    tentative_misses: int = 500
    longest_pause_s: float = 10.0


@dataclass
class Target(Generic[State]):
    """`id` is None until the target is confirmed. `pause_s` is the time between its pulses, if it has shown any."""

    state: State
    last_seen: State
    id: int | None = None
    hits: int = 1
    unseen_frames: float = 0.0
    unseen_s: float = 0.0
    pause_s: float = 0.0


_HIDDEN_AGEING = 0.25  # a target behind another is expected to go unseen, so it lasts longer
_PAUSES_BRIDGED = 2.2  # so that one pulse may be missed
_MOST_DORMANT = 32


class TrackManager(Generic[State, Measurement]):
    """is_confirmed: whether a target is to be reported. By default, once it has the rules' hits."""

    def __init__(
        self, rules: TrackRules, is_confirmed: Callable[[Target[State]], bool] | None = None
    ) -> None:
        self.rules = rules
        self.targets: list[Target[State]] = []
        self._dormant: list[Target[State]] = []
        self._is_confirmed = is_confirmed or (lambda target: target.hits >= rules.confirm_hits)
        self._ids = itertools.count(1)

    def step(
        self, model: TrackFilter[State, Measurement], measurements: Sequence[Measurement], dt_s: float
    ) -> None:
        """Advance by `dt_s` and take in one frame's measurements."""
        for target in self.targets:
            target.state = model.predict(target.state, dt_s)
        confirmed = [i for i, target in enumerate(self.targets) if target.id is not None]
        tentative = [i for i, target in enumerate(self.targets) if target.id is None]
        # Confirmed targets choose first: a newcomer's wide gate must not steal from them.
        free = dict(enumerate(measurements))
        paired = self._pair(model, confirmed, free)
        hidden = {
            i: [j for j in confirmed if j not in paired and model.unresolved(self.targets[j].state, measured)]
            for i, measured in paired.items()
        }
        paired |= self._pair(model, tentative, free)

        for i, target in enumerate(self.targets):
            if i in paired:
                rivals = [self.targets[j].state for j in hidden.get(i, ())]
                target.state = target.last_seen = model.update(target.state, paired[i], rivals)
                target.hits = target.hits + 1
                target.unseen_frames = 0.0
                target.unseen_s = 0.0
            else:
                ageing = _HIDDEN_AGEING if any(i in behind for behind in hidden.values()) else 1.0
                target.unseen_frames += ageing
                target.unseen_s += ageing * dt_s
        for target in self._dormant:
            target.unseen_s += dt_s
        self._dormant += [target for target in self.targets if self._expired(target)]
        self._dormant = [t for t in self._dormant[-_MOST_DORMANT:] if t.unseen_s < self.rules.longest_pause_s]
        self.targets = [target for target in self.targets if not self._expired(target)]
        self.targets += [self._started(model, measurement) for measurement in free.values()]
        for target in self.targets:
            if target.id is None and self._is_confirmed(target):
                target.id = next(self._ids)

    def _started(self, model: TrackFilter[State, Measurement], measurement: Measurement) -> Target[State]:
        """A new target, or the next pulse of a dormant one."""
        dormant = next(
            (t for t in reversed(self._dormant) if model.unresolved(t.last_seen, measurement)), None
        )
        if dormant is None:
            state = model.start(measurement)
            return Target(state, state)
        self._dormant = [target for target in self._dormant if target is not dormant]
        state = model.update(model.predict(dormant.last_seen, dormant.unseen_s), measurement, ())
        # A track that ended may have been another source, so this one has to confirm itself.
        hits = 1 if dormant.id is not None else dormant.hits + 1
        return Target(state, state, hits=hits, pause_s=dormant.unseen_s)

    def _pair(
        self, model: TrackFilter[State, Measurement], candidates: list[int], free: dict[int, Measurement]
    ) -> dict[int, Measurement]:
        """The likeliest one-to-one pairing within the gates. What it uses is taken out of `free`."""
        if not candidates or not free:
            return {}
        keys = list(free)
        costs = [[model.cost(self.targets[i].state, free[k]) for k in keys] for i in candidates]
        pairs = [(r, c) for r, row in enumerate(costs) for c, cost in enumerate(row) if math.isfinite(cost)]
        if min(len({r for r, _ in pairs}), len({c for _, c in pairs})) < len(
            pairs
        ):  # the gates leave a choice
            rows, columns = scipy.optimize.linear_sum_assignment(np.minimum(costs, 1e9))
            pairs = [(r, c) for r, c in zip(rows, columns, strict=True) if math.isfinite(costs[r][c])]
        return {candidates[r]: free.pop(keys[c]) for r, c in pairs}

    def _expired(self, target: Target[State]) -> bool:
        rules = self.rules
        if target.unseen_s < _PAUSES_BRIDGED * target.pause_s:
            return False
        overdue = target.unseen_s > rules.coast_s and target.unseen_frames > rules.least_coast_frames
        most = rules.most_coast_frames if target.id else min(rules.tentative_misses, rules.most_coast_frames)
        return overdue or target.unseen_frames > most
