"""What may stand between a driver and an emulated board: a slow network, or ADI's real iiod.

iiod listens on every interface, so it runs only in a network namespace that holds nothing but loopback.
"""

import os
import select
import shutil
import socket
import struct
import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from sparsebeam.hal.emulators.server import HOST, LoopbackServer

IN_NAMESPACE = ["unshare", "--user", "--map-root-user", "--net"]
_UNPACKED = Path(__file__).resolve().parents[1] / "build" / "iiod" / "usr" / "sbin"  # by .ci/run
_SIOCSIFFLAGS = 0x8914
_UP = 1


class Relay:
    """Delays every reply by `delay_s`.

    waits: the requests that were sent while no reply was due on any link. Those sent together count once.
    """

    def __init__(self, delay_s):
        self.delay_s = delay_s
        self.waits = 0
        self._waiting = set()
        self._lock = threading.Lock()
        self._servers = []

    def before(self, table):
        """A device's addresses, each replaced by one that leads there through this relay."""
        return {key: self._serve(int(uri.rpartition(":")[2])) for key, uri in table.items() if "uri" in key}

    def close(self):
        for server in self._servers:
            server.close()

    def _serve(self, port):
        self._servers.append(LoopbackServer(lambda client: self._pass_on(client, port)))
        return f"ip:{HOST}:{self._servers[-1].port}"

    def _pass_on(self, client, port):
        replies = deque()  # each with the time at which it is due
        with socket.create_connection((HOST, port)) as board, ExitStack() as stack:
            stack.callback(self._waiting.discard, client)
            board.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                patience_s = max(replies[0][0] - time.monotonic(), 0) if replies else None
                for source in select.select([client, board], [], [], patience_s)[0]:
                    if not (data := source.recv(2**16)):
                        return
                    if source is board:
                        replies.append((time.monotonic() + self.delay_s, data))
                        continue
                    with self._lock:
                        self.waits += not self._waiting
                        self._waiting.add(client)
                    board.sendall(data)
                while replies and replies[0][0] <= time.monotonic():
                    self._waiting.discard(client)
                    client.sendall(replies.popleft()[1])


def find_iiod():
    return shutil.which("iiod", path=os.pathsep.join([str(_UNPACKED), os.environ["PATH"], "/usr/sbin"]))


def can_make_namespace():
    if not shutil.which("unshare"):
        return False
    return subprocess.run([*IN_NAMESPACE, "true"], capture_output=True, check=False).returncode == 0


def run_in_namespace(script, *arguments):
    """The standard output of a Python script that may call `real_iiod`."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent), "SPARSEBEAM_IN_NAMESPACE": "1"}
    command = [*IN_NAMESPACE, sys.executable, script, *map(str, arguments)]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900, check=False)
    assert run.returncode == 0, run.stderr
    return run.stdout


def raise_loopback():
    """A new namespace has its loopback down. Call this first."""
    import fcntl

    assert os.environ.get("SPARSEBEAM_IN_NAMESPACE"), "start this script with run_in_namespace"
    with socket.socket() as control:
        fcntl.ioctl(control, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _UP))


@contextmanager
def real_iiod(table):
    """A device's addresses, each replaced by that of an iiod in front of it, as on a Phaser's port 50901."""
    assert os.environ.get("SPARSEBEAM_IN_NAMESPACE"), "iiod would listen on this computer's network"
    # iiod advertises itself through the system's message bus, which a network namespace does not shut out.
    environment = os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": "unix:path=/dev/null"}
    addresses = {}
    with ExitStack() as stack:
        for key, uri in table.items():
            port = _free_port()
            command = [find_iiod(), "--uri", uri, "--port", str(port)]
            server = stack.enter_context(
                subprocess.Popen(
                    command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
                )
            )
            stack.callback(server.kill)
            while not _listens(port):
                assert server.poll() is None, "iiod has ended"
                time.sleep(0.02)
            addresses[key] = f"ip:{HOST}:{port}"
        yield addresses


def _free_port():
    with socket.create_server((HOST, 0)) as server:
        return server.getsockname()[1]


def _listens(port):
    with closing(socket.socket()) as client:
        return client.connect_ex((HOST, port)) == 0
