"""Stop the transmitting commands with signals at random moments, and see that every transmitter is off.

    python benchmarks/signals.py [RUNS [FIRST_SEED]]

Each run is a new process against an emulator. Its first signal comes at a random time between its start and its
exit, or at a random request to the bench, which reaches the short opening and closing more often.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sparsebeam.hal import open_bench
from sparsebeam.hal.emulators import Faults, emulate

# The emulated bench, whether it has a generator and a turntable, and the command.
COMMANDS = (
    ("ad9361", False, "radar bench.toml --transmit --frames 8"),
    ("phaser", False, "radar bench.toml --transmit --frames 8 --record run"),
    ("ad9361", False, "view bench.toml --radar --transmit --frames 4 --screenshot v.png"),
    ("phaser", False, "doctor bench.toml --transmit"),
    ("ad9361", True, "doctor bench.toml --transmit -20"),
    ("phaser", False, "calibrate bench.toml --transmit -20 --out c.json --force"),
    ("ad9361", True, "calibrate bench.toml --transmit -20 --sweep -30:30:10 --out c.json --force"),
    ("ad9361", True, "pattern bench.toml --transmit -20 --turntable --sweep -20:20:10"),
    ("fmcomms5", True, "accept bench.toml --transmit -20 --limits limits.toml --junit j.xml"),
)
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
SLOW_SHARE = 0.3
COLD_SHARE = 0.05
LAG_S = 0.01  # of each request on a slow link
PATIENCE_S = 180


@dataclass(frozen=True)
class Plan:
    """after_s, at_request, once_on: when the first signal comes. gap_s: to the second. cold: nothing is compiled."""

    command: tuple[str, bool, str]
    signals: tuple[int, ...] = ()
    after_s: float | None = None
    at_request: int | None = None
    once_on: bool = False
    gap_s: float = 0.0
    slow: bool = False
    cold: bool = False


@dataclass(frozen=True)
class Outcome:
    """was_on: something transmitted when the first signal came."""

    left_on: bool
    was_on: bool
    hung: bool
    compiled_on_air: int
    requests: int
    duration_s: float
    errors: str

    @property
    def crashed(self):
        """Until `main` has begun, Python answers Ctrl-C with a traceback of its own."""
        return "Traceback" in self.errors and ("in main" in self.errors or "Exception ignored" in self.errors)


class Link(Faults):
    """Calls `before_request` with each request's number."""

    def before_request(self, number):
        pass

    def on_request(self, possible):
        self.before_request(self.requests)
        return super().on_request(possible)


def is_on(bench):
    radios = [device for device in (bench.radio, bench.beamformer) if device is not None]
    return any(radio.transmitting for radio in radios) or bench.front_end.generator is not None


def run(plan):
    name, instruments, command = plan.command
    scene = {"simulation": {"sources": []}} if "-20" in command.split() else {}
    link = Link()
    with (
        TemporaryDirectory() as folder,
        emulate(name, scene, path=Path(folder, "bench.toml"), instruments=instruments, faults=link) as bench,
    ):
        Path(folder, "limits.toml").write_text("[elements]\nmax_dead = 0\n")
        open_bench(bench.path).close()  # a board boots with its transmitters on
        return _watch(plan, bench, Path(folder))


def _watch(plan, bench, folder):
    link = bench.faults
    first = link.requests
    cache = folder / "kernels"
    at_signal = {}
    kernels_on_air = []

    def send():
        at_signal.update(on=is_on(bench))
        process.send_signal(plan.signals[0])
        for number in plan.signals[1:]:
            threading.Timer(plan.gap_s, process.send_signal, [number]).start()

    def before_request(number):
        if number - first == plan.at_request or (plan.once_on and not at_signal and is_on(bench)):
            send()
        if plan.slow and at_signal:
            time.sleep(LAG_S)
        if plan.cold and is_on(bench):
            kernels_on_air.append(len(list(cache.rglob("*.nbc"))))

    link.before_request = before_request
    start_s = time.monotonic()
    process = subprocess.Popen(
        [sys.executable, "-m", "sparsebeam.tools", *plan.command[2].split()],
        cwd=folder,
        env=os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if plan.cold else {}),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=_as_from_a_terminal,
    )
    timer = threading.Timer(plan.after_s or 0, send)
    if plan.after_s is not None:
        timer.start()
    try:
        errors, hung = process.communicate(timeout=PATIENCE_S)[1], False
    except subprocess.TimeoutExpired:
        process.kill()
        errors, hung = process.communicate()[1], True
    timer.cancel()
    return Outcome(
        left_on=is_on(bench) or (bench.turntable is not None and bench.turntable.moving),
        was_on=at_signal.get("on", False),
        hung=hung,
        compiled_on_air=int(np.ptp(kernels_on_air or [0])),
        requests=link.requests - first,
        duration_s=time.monotonic() - start_s,
        errors=errors,
    )


def _as_from_a_terminal():
    """A job in the background would hand on signals that are ignored."""
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for number in SIGNALS:
        signal.signal(number, signal.SIG_DFL)


def draw(seed, undisturbed):
    """undisturbed: gives the `Outcome` of a command with no signal, warm or cold."""
    rng = np.random.default_rng(seed)
    command = COMMANDS[seed % len(COMMANDS)]
    cold = bool(rng.random() < COLD_SHARE)
    whole = undisturbed(command, cold)
    if cold or rng.random() < 0.4:
        moment = {"after_s": rng.uniform(0, whole.duration_s)}
    else:
        last = whole.requests if rng.random() < 0.6 else 40  # about what the closing takes
        moment = {"at_request": whole.requests - 1 - int(rng.integers(min(last, whole.requests)))}
    if command[2].startswith("radar") and rng.random() < 0.5:  # only the signal ends it, so a lost one shows
        command = (*command[:2], command[2].replace("--frames 8", ""))
    signals = tuple(int(number) for number in rng.choice(SIGNALS, rng.integers(1, 3)))
    slow = bool(rng.random() < SLOW_SHARE)
    return Plan(command, signals, gap_s=10 ** rng.uniform(-4, -0.7), slow=slow, cold=cold, **moment)


def main(runs=300, first_seed=0):
    known = {}
    tally = Counter()

    def undisturbed(command, cold):
        if (command, cold) not in known:
            outcome = known[command, cold] = run(Plan(command, cold=cold))
            assert not outcome.left_on, outcome
            assert "error" not in outcome.errors, outcome
            tally["kernels compiled while transmitting"] += outcome.compiled_on_air
        return known[command, cold]

    for seed in range(first_seed, first_seed + runs):
        plan = draw(seed, undisturbed)
        outcome = run(plan)
        tally.update(
            {
                "runs": 1,
                "with two signals": len(plan.signals) == 2,
                "on a slow link": plan.slow,
                "with nothing compiled": plan.cold,
                "transmitting at the signal": outcome.was_on,
                "left on": outcome.left_on,
                "hung": outcome.hung,
                "with a traceback": outcome.crashed,
                "kernels compiled while transmitting": outcome.compiled_on_air,
            }
        )
        if outcome.left_on or outcome.hung or outcome.crashed:
            print(f"seed {seed}: {plan}\n{outcome}", file=sys.stderr, flush=True)
    for name, count in tally.items():
        print(f"{count:5d}  {name}")
    return tally["left on"] + tally["hung"]


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
