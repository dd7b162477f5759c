"""`stillheart serve`."""

import ipaddress
import os
import signal
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stillheart.cli import options
from stillheart.errors import StillheartError
from stillheart.server.options import ServerOptions as Defaults

if TYPE_CHECKING:
    from stillheart.chain.settings import Settings


def _option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


@options.with_site_options
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = Defaults.host,
    port: Annotated[int, typer.Option("-p", "--port", min=0, max=65535, help="0 picks a free one.")] = Defaults.port,
    sets: options.Sets = None,
    allow: Annotated[list[str] | None, _option("Access", "Accept only these networks.", metavar="CIDR")] = None,
    tls_cert: Annotated[Path | None, _option("Access", "Speak TLS with this PEM certificate.")] = None,
    tls_key: Annotated[Path | None, _option("Access", "Its key, if in a file of its own.")] = None,
    tls_client_ca: Annotated[Path | None, _option("Access", "Demand client certificates from this authority.")] = None,
    max_connections: Annotated[int, _option("Access", "At one time.", min=1)] = Defaults.most_connections,
    idle_timeout: Annotated[
        float, _option("Access", "Seconds a client may send no readouts.", min=0.1)
    ] = Defaults.idle_timeout_s,
    http_port: Annotated[
        int | None,
        _option("Status", "Serve the status page, health and metrics.", min=0, max=65535),
    ] = None,
    http_host: Annotated[str, _option("Status", "The address for --http-port.")] = Defaults.http_host,
    http_reports: Annotated[
        bool, _option("Status", "Show scans and reports, to whoever reaches that port.")
    ] = Defaults.http_reports,
    keep_gb: Annotated[
        float, _option("Stored scans", "Remove delivered scans above this size.", min=0)
    ] = Defaults.keep_bytes / 1e9,
    keep_days: Annotated[float, _option("Stored scans", "And after this long.", min=0)] = Defaults.keep_days,
    reports: Annotated[bool, _option("Stored scans", "Write a report for each scan.")] = Defaults.reports,
    http_name: Annotated[list[str] | None, _option("Status", "A host name that it answers to.")] = None,
    stall_timeout: Annotated[
        float, _option("Access", "Seconds without readouts after which a scan makes way for a queued one.", min=0.1)
    ] = Defaults.stall_s,
    low_space_gb: Annotated[
        float, _option("Stored scans", "Warn while less than this is free.", min=0)
    ] = Defaults.low_space_bytes / 1e9,
    *,
    settings: "Settings",
) -> None:
    """Reconstruct what scanners and Gadgetron clients send. A first SIGTERM or Ctrl-C lets running scans finish."""
    from stillheart.server.monitoring.logs import log_to_stderr
    from stillheart.server.server import Server

    try:
        networks = tuple(ipaddress.ip_network(text, strict=False) for text in allow or ())
    except ValueError as error:
        raise StillheartError(f"--allow takes a network such as 192.0.2.0/24: {error}") from None
    settings = replace(settings, defaults=options.assignments(sets))
    chosen = Defaults(
        host=host, port=port, allowed_networks=networks, tls_certificate=tls_cert, tls_key=tls_key,
        tls_client_ca=tls_client_ca, http_host=http_host, http_port=http_port, most_connections=max_connections,
        idle_timeout_s=idle_timeout, keep_bytes=int(keep_gb * 1e9), keep_days=keep_days, reports=reports,
        http_reports=http_reports,
        http_names=tuple(http_name or ()), stall_s=stall_timeout, low_space_bytes=int(low_space_gb * 1e9),
    )  # fmt: skip
    log_to_stderr()
    os.environ["PYTHONSAFEPATH"] = "1"  # workers must not import from whichever folder the server was started in
    server = Server(chosen, settings)

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # a second one ends the server now; its scans resume at the next start
        server.stop()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    server.run()
