"""A serial port for an emulated device: a pseudo-terminal, joined to the socket that the device is served on."""

import os
import select
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

IS_AVAILABLE = hasattr(os, "openpty")


class SerialServer:
    """As `LoopbackServer`. A serial line has no connection to lose, so `serve` starts again whenever it returns.

    path: a link that goes when this closes, since the terminal's own name will pass to another program.
    """

    def __init__(self, serve: Callable[[socket.socket], None]) -> None:
        import tty

        self._ours, self._theirs = os.openpty()  # holding their end too keeps the line up between users
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self._folder = TemporaryDirectory(prefix="sparsebeam-")
        self.path = Path(self._folder.name, "serial")
        self.path.symlink_to(os.ttyname(self._theirs))
        self._line, self._device = socket.socketpair()
        self._closed = False
        self._relay = threading.Thread(target=self._pass_bytes, daemon=True)
        self._relay.start()
        threading.Thread(target=self._keep_serving, args=(serve,), daemon=True).start()

    def drop_clients(self) -> None:
        """There is no connection to cut."""

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        self._line.shutdown(socket.SHUT_RDWR)
        self._relay.join()
        self._line.close()
        self._folder.cleanup()
        os.close(self._ours)
        os.close(self._theirs)

    def _keep_serving(self, serve: Callable[[socket.socket], None]) -> None:
        with self._device, suppress(OSError):
            while not self._closed:
                serve(self._device)

    def _pass_bytes(self) -> None:
        line = self._line.fileno()
        while not self._closed:
            for source in select.select([self._ours, line], [], [])[0]:
                with suppress(OSError):  # bytes that nobody reads are lost, as on a wire
                    os.write(line if source == self._ours else self._ours, os.read(source, 4096))
