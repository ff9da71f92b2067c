"""Real and virtual time."""

import time


class WallClock:
    def __init__(self) -> None:
        self._start_s = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() - self._start_s

    def wait_until(self, time_s: float) -> None:
        time.sleep(max(time_s - self.now_s(), 0.0))


class VirtualClock:
    """Moves only when waited on, so that a simulation is repeatable and runs as fast as it can."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def wait_until(self, time_s: float) -> None:
        self._now_s = max(self._now_s, time_s)
