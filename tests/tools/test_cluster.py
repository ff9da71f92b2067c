"""batch and the pool, on a real scheduler and workers on loopback."""

import copy
import csv
import json
import os
import pickle
import signal
import sqlite3
import time
from contextlib import closing

import psutil
import pytest
import typer
from distributed import LocalCluster

from sparsebeam import evaluate
from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import InputError
from sparsebeam.hal import Recorder
from sparsebeam.tools.cluster import pool
from sparsebeam.tools.commands.batch import batch
from sparsebeam.tools.reproduce.adaptive_phi_trials import LoopSettings, per_frame
from sparsebeam.tools.reproduce.carrier_doa_trials import PublishedStart
from sparsebeam.tools.reproduce.runner import Runner
from support import mock, sparsebeam

AZIMUTHS_DEG = {"=a": -30, "b": 5, "c": 41}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as started:
        yield started


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, azimuth_deg in AZIMUTHS_DEG.items():
        with Recorder(mock(azimuth_deg), name) as recorder:
            list(DirectionFinder(recorder).run(4))
    (tmp_path / "broken.sigmf-meta").write_text(json.dumps({"global": {}}))
    return tmp_path


def test_the_table_is_the_same_on_any_workers_and_a_bad_file_stops_nothing(folder, cluster):
    assert sparsebeam("batch", ".", "--out", "local.csv", "--workers", 1).returncode == 1
    for name, where in (
        ("here.csv", {"workers": 0}),
        ("cluster.csv", {"scheduler": cluster.scheduler_address}),
    ):
        with pytest.raises(typer.Exit):
            batch([folder.relative_to(folder)], folder / name, **where)
        assert (folder / name).read_text() == (folder / "local.csv").read_text()
    a, b, broken, c = csv.DictReader((folder / "local.csv").read_text().splitlines())
    assert [float(row["azimuth_deg"]) for row in (a, b, c)] == pytest.approx(
        [*AZIMUTHS_DEG.values()], abs=0.1
    )
    assert (a["recording"], a["frames"], a["tracks"]) == ("'=a.sigmf-meta", "4", "1")
    assert "core:datatype" in broken["error"]
    assert not list(folder.glob("*.journal"))


def test_trials_survive_a_killed_worker(tmp_path, cluster):
    loop = LoopSettings(groups=1, frames=3)

    def kill_after_the_first(outcomes, count, label):
        yield next(outcomes)
        os.kill(next(iter(cluster.workers.values())).pid, signal.SIGKILL)
        yield from outcomes

    with pool(tmp_path / "journal", resume=False, scheduler=cluster.scheduler_address) as running:
        spread = Runner(progress=kill_after_the_first, map=running.map).trials("s", per_frame, loop, 4)
    assert spread == Runner().trials("s", per_frame, loop, 4)


def test_arguments_and_outcomes_reach_and_leave_a_worker_unchanged(tmp_path, cluster):
    record = PublishedStart("ekf", "true")
    values = [record, {record: 1}, [record], {"nested": {record: (1, [2])}}, {1, 2}, b"bytes", None]
    with pool(tmp_path / "journal", resume=False, scheduler=cluster.scheduler_address) as running:
        assert repr(list(running.map(copy.copy, values))) == repr(values)
        assert list(running.map(len, [(abs, -1)])) == [2]  # dask's own notation for a task


def test_a_local_cluster_listens_on_loopback_only_and_outlives_a_deadly_task(tmp_path):
    with pool(tmp_path / "journal", resume=False, workers=1) as running:
        running.client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
        running.client.wait_for_workers(1)
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = {
            c.laddr.ip for p in family if p.is_running() for c in p.net_connections() if c.status == "LISTEN"
        }
        assert listening == {"127.0.0.1"}
        assert list(running.map(os._exit, [1], lost=lambda status: "lost")) == ["lost"]
        assert list(running.map(abs, [-1, -2])) == [1, 2]


def now(_):
    return time.perf_counter_ns()


def test_an_interrupted_run_resumes_where_it_was(tmp_path):
    journal, first = tmp_path / "journal", []

    def interrupted():
        with pool(journal, resume=False, workers=0) as running:
            first.extend(running.map(now, range(3)))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    with pytest.raises(InputError, match="--resume"):
        interrupted()
    saved = journal.read_bytes()
    with pool(journal, resume=True, workers=0) as running:
        *kept, new = running.map(now, range(4))
    assert (kept, journal.exists()) == (first, False)
    assert new > first[-1]

    journal.write_bytes(saved)
    with closing(sqlite3.connect(journal, isolation_level=None)) as database:
        database.execute("UPDATE outcomes SET outcome = ?", (pickle.dumps(print),))
    with (
        pytest.raises(InputError, match=r"builtins\.print"),
        pool(journal, resume=True, workers=0) as running,
    ):
        list(running.map(now, range(3)))


def test_an_accuracy_test_gives_the_same_figures_on_workers(cluster):
    study = {"overrides": {"samples": 64}, "angles_deg": 10, "trials": 27, "settle": 0}
    spread = evaluate("mock:fmcomms5", scheduler=cluster.scheduler_address, **study)
    assert spread.rows == evaluate("mock:fmcomms5", **study).rows
