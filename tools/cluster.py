"""Running many independent tasks on dask.distributed, with a journal to resume from."""

import dataclasses
import hashlib
import io
import logging
import os
import pickle
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .. import __version__
from ..dsp import InputError, SparsebeamError
from .display.console import needing

_log = logging.getLogger(__name__)
_CONNECT_S = 15  # enough for a busy scheduler, and soon enough to report a wrong address
_SELECT = "SELECT outcome FROM outcomes WHERE key = ?"
_INSERT = "INSERT OR REPLACE INTO outcomes VALUES (?, ?)"
_RECORDS = ("sparsebeam.tools.reproduce.", "sparsebeam.controllers.evaluation.scoring")
# What pickles of NumPy arrays and built-in containers refer to.
_PLAIN_DATA = {
    "_reconstruct",
    "_frombuffer",
    "scalar",
    "dtype",
    "ndarray",
    "defaultdict",
    "list",
    "dict",
    "complex",
}


class Pool:
    """A parallel `map` that journals each outcome as it arrives. `pool` makes one.

    Calls and outcomes travel as pickled bytes. Dask looks inside anything else: it turns named tuples into
    plain ones, and takes a tuple that starts with a function for a task of its own.
    """

    def __init__(
        self, journal: sqlite3.Connection, stack: ExitStack, workers: int | None, scheduler: str | None
    ) -> None:
        self._journal = journal
        self._stack = stack
        self._workers = workers
        self._scheduler = scheduler

    def map(
        self,
        task: Callable[..., Any],
        *arguments: Iterable[Any],
        lost: Callable[..., Any] | None = None,
        name: str | None = None,
    ) -> Iterator[Any]:
        """The outcomes of `task` in the order of its arguments, whichever worker made them.

        task: a top-level function. It may return arrays, plain containers and an experiment's records.
        arguments: an iterable for each of its parameters, as for the built-in `map`.
        lost: a task whose worker dies is run again. If it kills several, `lost` is called in its place.
        name: with the `repr` of a call's arguments, it stands for the call in the journal. Give one for a task
          that pickles differently from run to run, or not at all: without workers it then need not.
        """
        calls = list(zip(*arguments, strict=True))
        known_as = ((task, call) if name is None else f"{name}{call!r}" for call in calls)
        keys = [hashlib.sha256(pickle.dumps((__version__, each))).hexdigest() for each in known_as]
        done = {key: row[0] for key in keys for row in self._journal.execute(_SELECT, (key,))}
        pending = {key: call for key, call in zip(keys, calls, strict=True) if key not in done}
        arriving = self._run(task, pending, lost)
        for key in keys:
            while key not in done:
                finished, outcome = next(arriving)
                done[finished] = outcome
                self._journal.execute(_INSERT, (finished, outcome))
            yield _DataOnly(io.BytesIO(done[key])).load()

    def _run(
        self, task: Callable[..., Any], calls: dict[str, tuple[Any, ...]], lost: Callable[..., Any] | None
    ) -> Iterator[tuple[str, bytes]]:
        """Each call's key with its pickled outcome, in the order in which they finish."""
        if self.client is None:
            yield from ((key, pickle.dumps(task(*call))) for key, call in calls.items())
            return
        from distributed import KilledWorker, as_completed

        packed = {key: pickle.dumps((task, call)) for key, call in calls.items()}
        futures = {self.client.submit(_run_packed, call, pure=False): key for key, call in packed.items()}
        for future in as_completed(futures, loop=self.client.loop):
            key = futures.pop(future)
            try:
                yield key, future.result()
            except KilledWorker as error:
                if lost is None:
                    raise SparsebeamError(
                        "a task killed every worker that ran it: give them more memory"
                    ) from error
                yield key, pickle.dumps(lost(*calls[key]))
            except CancelledError as error:
                raise SparsebeamError("the scheduler went away: run again with --resume") from error

    @cached_property
    def client(self) -> Any:
        """The dask client, started on first use, or None without workers. A local cluster is on 127.0.0.1."""
        if self._scheduler is None and self._workers is None and find_spec("distributed") is None:
            _log.warning("running in one process. For one a core: pip install 'sparsebeam[cluster]'")
            return None
        if self._workers == 0:
            return None
        with needing("cluster"):
            from distributed import Client, LocalCluster

        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # what matters comes back as an exception
        address = self._scheduler or self._stack.enter_context(
            LocalCluster(
                n_workers=self._workers or os.cpu_count(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            return self._stack.enter_context(Client(address, timeout=_CONNECT_S, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"no scheduler answers at {address}: give the address that it printed"
            ) from error


@contextmanager
def pool(
    journal: Path | None, *, resume: bool, workers: int | None = None, scheduler: str | None = None
) -> Iterator[Pool]:
    """Open a `Pool` for the length of a block.

    journal: an SQLite file of the outcomes so far. It is removed if the block ends well, or if it is empty.
      With None, nothing outlasts the block.
    resume: take up the journal of an interrupted run.
    workers: local processes, by default one a core. With 0, or without dask, tasks run in this process.
    scheduler: the address of a dask scheduler, in place of local workers.
    """
    if workers is not None and scheduler is not None:
        raise InputError("a scheduler brings its own workers: give only one of --workers and --scheduler")
    if journal is not None and journal.exists() and not resume:
        raise InputError(f"{journal} is left from an interrupted run: add --resume, or remove it")
    try:
        with (
            closing(sqlite3.connect(journal or ":memory:", isolation_level=None)) as database,
            ExitStack() as stack,
        ):
            database.execute("PRAGMA synchronous = OFF")
            database.execute("CREATE TABLE IF NOT EXISTS outcomes (key TEXT PRIMARY KEY, outcome BLOB)")
            try:
                yield Pool(database, stack, workers, scheduler)
            except BaseException:
                if journal is None:
                    raise
                if database.execute("SELECT 1 FROM outcomes").fetchone():
                    _log.warning("what was finished is kept in %s: run again with --resume", journal)
                else:
                    stack.callback(journal.unlink)
                raise
    except (sqlite3.Error, pickle.UnpicklingError) as error:
        raise InputError(
            f"cannot use the journal {journal}: {error}. Remove it, or write elsewhere"
        ) from error
    if journal is not None:
        journal.unlink()


def _run_packed(packed: bytes) -> bytes:
    task, arguments = pickle.loads(packed)
    return pickle.dumps(task(*arguments))


class _DataOnly(pickle.Unpickler):
    """Reads arrays and records but no code, since a journal may have come from anywhere."""

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if package in ("numpy", "builtins", "collections") and name in _PLAIN_DATA:
            return super().find_class(module, name)
        if module.startswith(_RECORDS) and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and (dataclasses.is_dataclass(found) or issubclass(found, tuple)):
                return found
        raise pickle.UnpicklingError(f"it holds {module}.{name}")
