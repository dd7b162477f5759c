"""What a gadget can reach besides its items."""

import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from stillheart.acquisition.description import Acquisition, Correction
from stillheart.chain.findings import Findings, Plot, all_reported
from stillheart.chain.settings import Settings
from stillheart.errors import StillheartError
from stillheart.findings import causes
from stillheart.findings.finding import Cause, Finding
from stillheart.findings.verdict import Verdict, verdict_of
from stillheart.mrd.header import Header
from stillheart.mrd.text import printable

Result = TypeVar("Result")
_PROGRESS_EVERY_S = 5.0


@dataclass
class Context:
    """One step's view of the run."""

    optional_header: Header | None
    settings: Settings
    send_text: Callable[[str], None]
    findings: Findings
    all_findings: list[Findings] = field(default_factory=list)
    series: dict[Hashable, int] = field(default_factory=dict)
    optional_acquisition: Acquisition | None = None
    cluster: Callable[..., Iterator[Any]] | None = None
    """Takes a function, its jobs and a way to report."""
    splitter: Callable[..., Iterator[Any]] | None = None
    """Takes a generator function, its arguments and this context."""
    is_part: bool = False
    """Whether the step is working ahead, on the first part of a scan."""

    @property
    def acquisition(self) -> Acquisition:
        """What was really acquired. Unlike `header`, it has been checked against the readouts."""
        if self.optional_acquisition is None:
            raise StillheartError("data arrived before a header")
        return self.optional_acquisition

    @property
    def header(self) -> Header:
        """The scan's XML header. Prefer `acquisition`, which has been checked against the data."""
        if self.optional_header is None:
            raise StillheartError("data arrived before a header")
        return self.optional_header

    @property
    def is_size_assumed(self) -> bool:
        """Whether the scan gave no field of view, so that no length or volume can be measured."""
        return self.optional_acquisition is not None and self.optional_acquisition.spaces[0].is_size_assumed

    def say(self, text: str) -> None:
        """Tell the client how things stand."""
        self.send_text(f"{self.findings.gadget}: {printable(text)}\n")

    def report(self, cause: Cause, text: str, /, **evidence: float) -> None:
        """Keep a finding for the verdict, and warn the client once. A patient's condition is told at the end."""
        if text not in self.findings.warnings:
            numbers = {name: round(float(value), 4) for name, value in evidence.items() if np.isfinite(value)}
            self.findings.reported.append(finding := Finding(cause, text, numbers))
            if cause.lies_with != "patient":
                self.tell_of(finding)

    def tell_of(self, finding: Finding) -> None:
        """Send a finding's words to the client."""
        self.send_text(f"WARNING {self.findings.gadget}: {printable(finding.text)}\n")

    def warn(self, text: str) -> None:
        """Report a finding that has no cause of its own. It makes the verdict `check`."""
        self.report(causes.STEP_WARNED, text)

    @property
    def verdict(self) -> Verdict:
        """What all steps have found so far."""
        return verdict_of(all_reported(self.all_findings or [self.findings]))

    def correct(self, correction: Correction) -> None:
        """Tell the client, once, of something taken otherwise than the stream said, and keep it for the report."""
        if correction in self.findings.corrections:
            return
        self.findings.corrections.append(correction)
        if correction.is_warning:
            self.report(correction.cause, str(correction))
        else:
            self.say(str(correction))

    def adopt(self, findings: Findings) -> None:
        """Make what this step found earlier count now."""
        for correction in findings.corrections:
            self.correct(correction)
        for finding in findings.reported:
            self.report(finding.cause, finding.text, **finding.evidence)
        self.record(*findings.plots, **findings.numbers)

    def record(self, *plots: Plot, **numbers: Any) -> None:
        """Add figures and numbers to this step's part of the report. One of the same name is replaced."""
        titles = {plot.title for plot in plots}
        self.findings.plots = [plot for plot in self.findings.plots if plot.title not in titles] + list(plots)
        for name, value in numbers.items():
            self.findings.numbers[name] = value.tolist() if isinstance(value, np.ndarray | np.generic) else value

    def progress(self, what: str) -> Callable[[float], None]:
        """A callback for the share of `what` that is done. It sends the time remaining every few seconds."""
        started = told = time.monotonic()

        def advance(share: float) -> None:
            nonlocal told
            if 0 < share < 1 and (now := time.monotonic()) - told >= _PROGRESS_EVERY_S:
                told = now
                self.say(f"{what}: {share:.0%} done, about {(now - started) * (1 - share) / share:.0f} s to go")

        return advance

    def series_index(self, kind: Hashable) -> int:
        """A number of its own for each kind of image, from 0."""
        return self.series.setdefault(kind, len(self.series))

    @property
    def has_cluster(self) -> bool:
        """Whether `compute` and `split` can send work to other machines."""
        return self.cluster is not None

    def compute(self, function: Callable[..., Result], jobs: Iterable[tuple[Any, ...]]) -> Iterator[Result]:
        """`function(*job)` of each job in order: here one by one, or all at once on the cluster.

        `function` must be importable and its arguments picklable.
        """
        if self.cluster is None:
            return (function(*job) for job in jobs)
        return self.cluster(function, list(jobs), self.report)

    def split(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """`function(*arguments, workers=...)`, which runs here and hands its parts to the cluster, if there is one."""
        (result,) = self.split_in_stages(_as_one_stage, function, *arguments)
        return cast(Result, result)

    def split_in_stages(self, function: Callable[..., Iterator[Result]], *arguments: Any) -> Iterator[Result]:
        """The same for a generator."""
        return function(*arguments) if self.splitter is None else self.splitter(function, arguments, self)


def _as_one_stage(function: Callable[..., Any], *arguments: Any, **workers: Any) -> Iterator[Any]:
    yield function(*arguments, **workers)
