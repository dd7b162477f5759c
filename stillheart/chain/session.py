"""One session from its messages to its images. The server, `recon` and the Python API all run this."""

import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from threadpoolctl import threadpool_limits

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.describer import Describer
from stillheart.acquisition.description import Acquisition
from stillheart.chain.context import Context
from stillheart.chain.findings import Findings
from stillheart.chain.gadget import Items
from stillheart.chain.loading import Chain
from stillheart.chain.opening import Config, chain_for, read_opening
from stillheart.chain.pipeline import Output, run_steps
from stillheart.chain.plan import Plan
from stillheart.chain.settings import Settings
from stillheart.errors import StillheartError
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode
from stillheart.mrd.framing import Frame, StreamCut
from stillheart.mrd.header import Header

GIGABYTE = 1e9


@dataclass
class Session:
    """Set it up, iterate over `run`, and then read what happened, even if it failed."""

    settings: Settings
    send_text: Callable[[str], None]
    config: Config | None = None
    """Replaces the config among the messages."""
    parameters: Mapping[str, object] = field(default_factory=dict)
    admit: Callable[[Chain, int], None] = lambda chain, peak_bytes: None
    """Called with the estimated memory before any step gets data; it may wait."""

    chain: Chain | None = field(default=None, init=False)
    header: Header | None = field(default=None, init=False)
    acquisition: Acquisition | None = field(default=None, init=False)
    findings: list[Findings] = field(default_factory=list, init=False)
    readouts: int = field(default=0, init=False)
    wait_s: float | None = field(default=None, init=False)
    """From the end of the data to the end of the chain."""
    _data_ended: float | None = field(default=None, init=False)

    def run(self, frames: Iterable[Frame]) -> Iterator[mrd.HeaderText | Output]:
        """The header, and then what the chain sends. Raises `StillheartError`."""
        self.findings.append(Findings("input"))
        series: dict[Hashable, int] = {}
        own = Context(None, self.settings, self.send_text, self.findings[0])
        opening, messages = read_opening(decode(_up_to_a_cut(frames, own)))
        if self.config:
            opening.config, opening.choices = self.config, {}
        self.header, self.chain = opening.header, chain_for(opening, self.settings, self.parameters, own.warn)
        if self.header is None and any(gadget.consumes for _, gadget in self.chain.steps):
            raise StillheartError("the session ended without a header")
        steps = []
        for name, gadget in self.chain.steps:
            self.findings.append(Findings(name))
            context = Context(self.header, self.settings, self.send_text, self.findings[-1], self.findings, series)
            steps.append((gadget, context))
        # Our own pool uses the cores. BLAS threads would compete with it and make sums depend on their number.
        with threadpool_limits(1):
            data, peak_bytes = self._data(messages), 0
            if self.header and any(gadget.consumes for _, gadget in self.chain.steps):
                teller = next((context for gadget, context in steps if isinstance(gadget, Choices)), own)
                describer = Describer(self.header, self.chain.choices, teller.correct)
                self.acquisition = describer.acquisition
                if opening.has_paused and self.header.encodings[0].encoded.matrix[2] == 1:
                    self._peak_bytes(
                        self.chain
                    )  # no readout will make a volume of it, so refuse before the scan starts
                data = _not_empty(describer.open(data))
                peak_bytes = self._peak_bytes(self.chain)
            for _, context in steps:
                context.optional_acquisition = self.acquisition
            self.admit(self.chain, peak_bytes)
            if self.header:
                yield mrd.HeaderText(self.header.xml)
            yield from run_steps(data, steps)
        self.wait_s = time.monotonic() - (self._data_ended or time.monotonic())

    def _peak_bytes(self, chain: Chain) -> int:
        assert self.header is not None
        plan = Plan.of(self.header, self.settings.memory_bytes, self.acquisition)
        for _, gadget in chain.steps:
            gadget.plan(plan)
        if plan.peak_bytes > self.settings.memory_bytes:
            raise StillheartError(
                f"this job needs about {plan.peak_bytes / GIGABYTE:.1f} GB of memory, and "
                f"{self.settings.memory_bytes / GIGABYTE:.1f} GB may be used. To make it fit, "
                + "; or ".join([*plan.advice, "raise --memory-gb"])
            )
        return plan.peak_bytes

    def _data(self, messages: Iterator[mrd.Message]) -> Items:
        for message in messages:
            if isinstance(message, mrd.Readouts | mrd.Waveform | mrd.Image):
                self.readouts += len(message) if isinstance(message, mrd.Readouts) else 0
                yield message
        self._data_ended = time.monotonic()


def _not_empty(items: Items) -> Items:
    any_data = False
    for item in items:
        any_data |= not isinstance(item, mrd.Waveform)
        yield item
    if not any_data:
        raise StillheartError("the session ended with no readouts")


def _up_to_a_cut(frames: Iterable[Frame], context: Context) -> Iterator[Frame]:
    try:
        yield from frames
    except StreamCut as cut:
        context.warn(f"{cut}; everything before it is used")
