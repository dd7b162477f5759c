"""The server's Prometheus metrics."""

import functools
from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector


class Metrics:
    def __init__(self, count_in_state: Callable[[str], int], reserved_bytes: Callable[[], int]) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.scans = Counter("stillheart_scans", "Scans that have ended", ["outcome"], registry=registry)
        for outcome in ("done", "failed", "cancelled"):
            self.scans.labels(outcome)
        self.verdicts = Counter("stillheart_verdicts", "Scans that got a verdict", ["level"], registry=registry)
        self.findings = Counter("stillheart_findings", "Scans that had a finding", ["code"], registry=registry)
        self.refused = Counter("stillheart_refused_connections", "Connections turned away", registry=registry)
        self.received_bytes = Counter("stillheart_received_bytes", "Bytes of whole messages", registry=registry)
        self.wait_s = Histogram(
            "stillheart_wait_seconds",
            "From the end of the data to the end of the chain",
            buckets=(0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000),
            registry=registry,
        )
        active = Gauge("stillheart_active_scans", "Scans in progress", ["state"], registry=registry)
        for state in ("receiving", "queued", "reconstructing"):
            active.labels(state).set_function(functools.partial(count_in_state, state))
        self.show("reserved_bytes", "Estimated memory of admitted scans", reserved_bytes)

    def show(self, name: str, meaning: str, value: Callable[[], float]) -> None:
        Gauge(f"stillheart_{name}", meaning, registry=self.registry).set_function(value)
