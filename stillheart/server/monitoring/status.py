"""The optional, read-only HTTP port: health, metrics, the list of scans and their reports."""

import contextlib
import ipaddress
import re
import socket
import threading
from collections.abc import Iterator
from datetime import datetime
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import prometheus_client

from stillheart.errors import StillheartError
from stillheart.report.templates import render
from stillheart.server.shared import Shared

_REPORT_FILE = re.compile(r"/scans/([^/]+)/(report\.json|)")
_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'; connect-src 'self'; "
    "frame-ancestors 'none'"
)
_HTML, _TEXT = "text/html; charset=utf-8", "text/plain; charset=utf-8"
_MOST_LISTED = 200


@contextlib.contextmanager
def status_server(shared: Shared) -> Iterator[int]:
    """Serve from a thread; gives the port."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            if not _is_our_name(shared, self.headers.get("Host", "")):
                status, kind, body = HTTPStatus.FORBIDDEN, _TEXT, b"forbidden: give this name to serve --http-name\n"
            elif _may_ask(shared, self.client_address[0]):
                status, kind, body = _page(shared, self.path.partition("?")[0])
            else:
                status, kind, body = HTTPStatus.FORBIDDEN, _TEXT, b"forbidden\n"
            self.send_response(status)
            headers = {"Content-Type": kind, "Content-Length": len(body), "Content-Security-Policy": _POLICY}
            for name, value in (headers | {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}).items():
                self.send_header(name, str(value))
            self.end_headers()
            with contextlib.suppress(OSError):
                self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """Probes every few seconds would drown the log."""

    try:
        server = ThreadingHTTPServer((shared.options.http_host, shared.options.http_port or 0), Handler)
    except OSError as error:
        raise StillheartError(f"cannot open the HTTP port {shared.options.http_port}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def _is_our_name(shared: Shared, host: str) -> bool:
    """A foreign name means that a web page has pointed its own at us. It cannot do that with an address."""
    own = ("localhost", socket.gethostname(), shared.options.http_host, *shared.options.http_names)
    try:
        name = (urlsplit(f"//{host}").hostname or "localhost").rstrip(".")
        return name in map(str.lower, own) or bool(ipaddress.ip_address(name))
    except ValueError:
        return False


def _may_ask(shared: Shared, peer: str) -> bool:
    address, networks = ipaddress.ip_address(peer), shared.options.allowed_networks
    return not networks or address.is_loopback or any(address in network for network in networks)


def _page(shared: Shared, path: str) -> tuple[HTTPStatus, str, bytes]:
    if path == "/health":
        if shared.stopping.is_set():
            return HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, b"stopping\n"
        warnings = "".join(f"WARNING {text}\n" for text in shared.warnings())
        return HTTPStatus.OK, _TEXT, f"ok\n{warnings}".encode()  # a restart would not help, so the status stays good
    if path == "/metrics":
        metrics = prometheus_client.generate_latest(shared.metrics.registry)
        return HTTPStatus.OK, prometheus_client.CONTENT_TYPE_LATEST, metrics
    if not shared.options.http_reports:
        return HTTPStatus.FORBIDDEN, _TEXT, b"forbidden: scans and reports are shown only with serve --http-reports\n"
    if path == "/":
        return HTTPStatus.OK, _HTML, _overview(shared).encode()
    if match := _REPORT_FILE.fullmatch(path):
        with contextlib.suppress(StillheartError, OSError):
            content = (shared.spool.find(match[1]).report_folder / (match[2] or "index.html")).read_bytes()
            return HTTPStatus.OK, "application/json" if match[2] else _HTML, content
    return HTTPStatus.NOT_FOUND, _TEXT, b"not found\n"


def _overview(shared: Shared) -> str:
    running = [job for job in list(shared.running.values()) if not job.record.is_finished]
    stored = [scan for scan in shared.spool.scans()[::-1] if scan.record.is_finished]
    return render(
        "status.html",
        warnings=shared.warnings(),
        running=running,
        stored=[(scan, (scan.report_folder / "index.html").exists()) for scan in stored[:_MOST_LISTED]],
        unlisted=max(len(stored) - _MOST_LISTED, 0),
        when=lambda seconds: f"{datetime.fromtimestamp(seconds):%Y-%m-%d %H:%M:%S}",
    )
