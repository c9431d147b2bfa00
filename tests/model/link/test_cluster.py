"""Real schedulers and workers, each a process of its own on the loopback address."""

import json
import logging
import signal
import sqlite3
import subprocess
import sys
import time

import pytest

from link_support import OFDM, file_spec, rayleigh
from sdchain import InputError, ToolError, sign_off, simulate_ber
from support import make_spec

pytestmark = pytest.mark.slow

LINK = {"trials": 120, "snr_db": [0, 20], "schemes": ["unquantized", "first_order"]}
WITHOUT_SDCHAIN = "sys.modules['sdchain'] = None"
OTHER_NUMPY = "import sdchain.link.checkpoint as c; c.version = str"


class Cluster:
    def __init__(self, folder):
        self.file, self.processes = folder / "scheduler.json", []

    def start(self, role, *flags, prelude="pass"):
        script = f"import sys; {prelude}; from distributed.cli.dask_{role} import main; main()"
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-c", script, *common, "--scheduler-file", self.file, *flags]
        self.processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def scheduler(self, **options):
        process = self.start("scheduler", "--port", "0", **options)
        while not (self.file.exists() and self.file.read_text().endswith("}")):
            assert process.poll() is None
            time.sleep(0.05)
        self.address = json.loads(self.file.read_text())["address"]
        return process

    def worker(self, **options):
        flags = ["--no-nanny", "--nthreads", "1", "--local-directory", self.file.parent]
        return self.start("worker", *flags, **options)


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    yield cluster
    for process in cluster.processes:
        process.kill()
        process.wait()


def counts(**options):
    points = simulate_ber(make_spec(link=LINK), **options).points
    return [point.trial_errors.tolist() for point in points]


def midway(action):
    """A progress callback that acts once, when a quarter of the trials are done."""
    actions = [action]
    return lambda stage, done, total: total / 4 < done < total and actions and actions.pop()()


def test_a_cluster_that_loses_a_worker_gives_the_same_counts(cluster):
    cluster.scheduler()
    first = cluster.worker()
    progress = midway(lambda: (first.kill(), cluster.worker()))
    assert counts(scheduler=cluster.address, progress=progress) == counts()
    assert first.wait() == -signal.SIGKILL


def test_a_cluster_that_dies_ends_the_run_and_keeps_its_trials(cluster, tmp_path, monkeypatch):
    """One cluster is used for each kind of failure, since starting a worker takes seconds."""
    scheduler, worker, local = cluster.scheduler(), cluster.worker(), counts()

    def check_failure(process, how, message):
        monkeypatch.delenv("SDCHAIN_CLUSTER_WAIT", raising=False)
        assert counts(scheduler=cluster.address) == local  # which also warms the worker up
        monkeypatch.setenv("SDCHAIN_CLUSTER_WAIT", "3")
        folder = tmp_path / f"{process.pid}-{how}"

        def send_signal():
            process.send_signal(how)
            for name in ("distributed.client", "tornado.application"):  # which log tracebacks
                assert not logging.getLogger(name).isEnabledFor(logging.ERROR)

        progress = midway(send_signal)
        with pytest.raises(ToolError, match=message):
            counts(scheduler=cluster.address, checkpoint=folder, progress=progress)
        process.send_signal(signal.SIGCONT)
        (saved,) = folder.iterdir()
        query = "SELECT count(DISTINCT first) FROM batches"
        assert 3 <= sqlite3.connect(saved).execute(query).fetchone()[0] < 12
        assert counts(checkpoint=folder) == local

    check_failure(worker, signal.SIGSTOP, "has had no answer")
    check_failure(scheduler, signal.SIGSTOP, "has had no answer")
    check_failure(worker, signal.SIGKILL, "has had no worker for 3 s")
    cluster.worker()
    check_failure(scheduler, signal.SIGKILL, "lost its scheduler")


@pytest.mark.parametrize(
    ("scheduler", "worker", "message"),
    [
        (WITHOUT_SDCHAIN, None, "a scheduler that cannot import sdchain"),
        ("pass", WITHOUT_SDCHAIN, "a worker, tcp://127.0.0.1:.*, that cannot import sdchain"),
        ("pass", OTHER_NUMPY, "a worker, .*, that has another version"),
    ],
)
def test_a_cluster_without_our_code_is_named(cluster, scheduler, worker, message):
    cluster.scheduler(prelude=scheduler)
    if worker:
        cluster.worker(prelude=worker)
    with pytest.raises(ToolError, match=message):
        counts(scheduler=cluster.address)


def test_the_wait_must_be_a_time(monkeypatch):
    monkeypatch.setenv("SDCHAIN_CLUSTER_WAIT", "soon")
    with pytest.raises(InputError, match="SDCHAIN_CLUSTER_WAIT"):
        counts(scheduler="tcp://127.0.0.1:0")


def test_workers_need_not_have_the_channel_file(cluster, tmp_path):
    link = {"ofdm": OFDM, "schemes": ["sector", "users"], "estimate_error_db": -20}
    spec = file_spec(tmp_path, rayleigh(9, 12, 16), order=2, fixed=(6, 6, 6), link=link)
    expected = simulate_ber(spec)
    cluster.scheduler()
    cluster.worker(prelude="import sdchain.link.propagation.table as t; del t.read_channels")
    found = simulate_ber(spec, scheduler=cluster.address)
    assert (found.points, found.quality) == (expected.points, expected.quality)

    own = {"channels": rayleigh(9, 16), "precoder": lambda h: h.conj().T, "min_aclr": 5}
    spec = make_spec(shape=16, order=2, link={"ofdm": OFDM, "users": 1})
    assert sign_off(spec, scheduler=cluster.address, **own).rows() == sign_off(spec, **own).rows()
