"""How the server listens, stores and limits."""

from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network
from pathlib import Path


@dataclass(frozen=True)
class ServerOptions:
    host: str = "127.0.0.1"
    port: int = 9002
    allowed_networks: tuple[IPv4Network | IPv6Network, ...] = ()
    """Empty allows whoever can reach the port."""
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    tls_client_ca: Path | None = None
    http_host: str = "127.0.0.1"
    http_port: int | None = None
    http_reports: bool = True
    """With false, the status port has only /health and /metrics."""
    most_connections: int = 32
    idle_timeout_s: float = 900
    keep_bytes: int = 100_000_000_000
    keep_days: float = 30
    reports: bool = True
    http_names: tuple[str, ...] = ()
    """What the status port may be called, besides an address, localhost and this machine's name."""
    stall_s: float = 10
    low_space_bytes: int = 15_000_000_000
