"""A TCP server on a free port of 127.0.0.1, with a thread for each client."""

import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

HOST = "127.0.0.1"


class LoopbackServer:
    """Calls `serve` with each client's socket. Returning from it, or an OSError, ends that connection."""

    def __init__(self, serve: Callable[[socket.socket], None]) -> None:
        clients: set[socket.socket] = set()

        class Handler(socketserver.BaseRequestHandler):
            def handle(self) -> None:
                clients.add(self.request)
                try:
                    with suppress(OSError):
                        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        serve(self.request)
                finally:
                    clients.discard(self.request)

        self._clients = clients
        self._server = socketserver.ThreadingTCPServer((HOST, 0), Handler)
        self._server.daemon_threads = True
        self.port = int(self._server.server_address[1])
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def drop_clients(self) -> None:
        """Cut every connection, as a pulled cable or a restart does. New ones are still accepted."""
        for client in self._clients.copy():
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
        self.drop_clients()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
