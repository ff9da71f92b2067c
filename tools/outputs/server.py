"""Serving the latest bearings over HTTP, for maps and triangulation."""

import socket
import sys
import threading
import traceback
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

from ...controllers import DirectionFinder, FrameResult
from ...controllers.screening import says_something
from ...dsp import InputError
from .kraken import CHANNEL_STEP_HZ, KrakenReport
from .station import Station

ROUTES = {
    "/": ("text/plain", KrakenReport.text),
    "/DOA_value.html": ("text/plain", KrakenReport.csv),  # no page, whatever its name
    "/doa.xml": ("application/xml", KrakenReport.xml),
    "/doa.json": ("application/json", KrakenReport.json),
}


class KrakenServer(ThreadingTCPServer):
    """On `PORT` of 127.0.0.1, or on `HOST:PORT`. Port 0 takes a free one.

    While nothing trustworthy is found, the last bearing stays with its own time, as under a squelch.
    """

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would let two stations share a port

    def __init__(self, address: str, station: Station, channel_step_hz: float = CHANNEL_STEP_HZ) -> None:
        if not channel_step_hz >= 1:
            raise InputError(f"the channel step is {channel_step_hz:g} Hz: give the band's, as in 25kHz")
        self._step_hz = channel_step_hz
        host, _, port = address.rpartition(":")
        if not port.isdecimal() or int(port) > 65535:
            raise InputError(f"{address!r} is no place to serve at: give PORT or HOST:PORT, as in 8081")
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.report = KrakenReport(station)
        try:
            super().__init__((host.strip("[]") or "127.0.0.1", int(port)), _Handler)
        except OSError as error:
            raise InputError(f"cannot serve at {address}: {error.strerror}. Give another port") from error
        self.url = f"http://{host or '127.0.0.1'}:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def publish(self, finder: DirectionFinder, result: FrameResult) -> None:
        if says_something(result.detections, result.flags):
            self.report = KrakenReport.of(
                result, finder, self.report.station.at(result.time_s), self._step_hz
            )

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: object, client_address: object) -> None:
        """A reader that hangs up is no news."""
        if not isinstance(sys.exception(), OSError):
            traceback.print_exc()


class _Handler(BaseHTTPRequestHandler):
    server: KrakenServer
    timeout = 10

    def do_GET(self) -> None:
        route = ROUTES.get(self.path.partition("?")[0])
        if route is None:
            self.send_error(HTTPStatus.NOT_FOUND, f"Try {', '.join(ROUTES)}")
            return
        kind, render = route
        body = render(self.server.report).encode()
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        if render is KrakenReport.text:
            self.send_header("Refresh", "1")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Readers poll, which would flood the terminal."""
