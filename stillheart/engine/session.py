"""One session from its messages to its images. The server, `recon` and the Python API all run this."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.describer import described
from stillheart.acquisition.description import Acquisition
from stillheart.acquisition.inference import describe_header
from stillheart.acquisition.part_of_a_scan import Seconds, within
from stillheart.chain.context import Context
from stillheart.chain.findings import Findings, all_reported
from stillheart.chain.gadget import Items
from stillheart.chain.plan import Plan
from stillheart.chain.settings import Settings
from stillheart.engine.cluster import map_on_cluster
from stillheart.engine.config.flow import check_flow_of_scan
from stillheart.engine.config.loading import Chain
from stillheart.engine.config.site_code import changed_since
from stillheart.engine.config.stored_chain import StoredChain
from stillheart.engine.labelling import labelled
from stillheart.engine.opening import Config, Opening, chain_for, chain_from, read_opening
from stillheart.engine.pipeline import Output, run_steps
from stillheart.engine.sequences import as_played
from stillheart.engine.split import split_on_cluster
from stillheart.engine.state.state import State
from stillheart.errors import StillheartError
from stillheart.findings import causes
from stillheart.findings.finding import Finding
from stillheart.findings.verdict import upheld
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode
from stillheart.mrd.framing import Frame, StreamCut
from stillheart.mrd.header import Header
from stillheart.mrd.text import printable
from stillheart.provenance import provenance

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
    stored: StoredChain | None = None
    """Replaces the config, and the server's own parameters."""
    sequence: Path | None = None
    """The Pulseq file that the scan was acquired with. By default it is sought in the operator's folders."""
    may_send_nothing: bool = False
    """Whether a chain that makes nothing of a scan gets a warning rather than an error."""
    servers_findings: Callable[[], list[Finding]] = list
    """Called as the chain ends, for what happened to the scan outside it."""
    seconds: Seconds | None = None
    """The only part of the scan that the steps get."""
    label: str = ""
    """A word for the description of every series that is made."""
    see: Callable[[object], None] = lambda item: None
    """Gets what each step yields."""

    chain: Chain | None = field(default=None, init=False)
    header: Header | None = field(default=None, init=False)
    acquisition: Acquisition | None = field(default=None, init=False)
    findings: list[Findings] = field(default_factory=list, init=False)
    readouts: int = field(default=0, init=False)
    reserve_bytes: int = field(default=0, init=False)
    has_verdict: bool = field(default=False, init=False)
    """Whether the client was told one."""
    wait_s: float | None = field(default=None, init=False)
    """From the end of the data to the end of the chain."""
    _kinds: set[str] = field(default_factory=set, init=False)
    _state: State | None = field(default=None, init=False)
    _has_paused: bool = field(default=False, init=False)
    _data_ended: float | None = field(default=None, init=False)

    def run(self, source: Iterable[Frame] | State) -> Iterator[mrd.HeaderText | Output]:
        """The header, and then what the chain, or the rest of a stopped one, sends. Raises `StillheartError`."""
        own, data, done = self._opened(source)
        assert self.chain is not None
        has_sent = False
        for output in self._flow(own, data, range(done, len(self.chain.steps)), is_whole=True):
            has_sent |= not isinstance(output, mrd.HeaderText)
            yield output
        if not has_sent:
            self._explain_silence(self.chain, own)
        verdict = own.verdict
        self.has_verdict = verdict.level != "good" or any(gadget.corrects_motion for _, gadget in self.chain.steps)
        if self.has_verdict:
            self.send_text(f"VERDICT {printable(str(verdict))}\n")
        self.wait_s = time.monotonic() - (self._data_ended or time.monotonic())

    def stopped(
        self, source: Iterable[Frame] | State, after: str = "", before: Sequence[Mapping[str, object]] = ()
    ) -> State:
        """Run up to the step named `after`, or else up to the first that any of these parameters would change."""
        own, data, done = self._opened(source)
        assert self.chain is not None
        stored = StoredChain(self.chain.name, self.chain.as_yaml())
        if before:
            others = [chain_from(stored, self.settings, values) for values in before]
            stop = min(self.chain.first_changed_by(other, str(next(iter(before[0])))) for other in others)
        else:
            stop = self.chain.place_of(after) + 1
        if stop < done:
            raise StillheartError(f"the state has gone past {self.chain.steps[stop - (not before)][0]} already")
        if self.header is None:
            raise StillheartError("the session ended without a header")
        items: list[object] = list(self._flow(own, data, range(done, stop), is_whole=False))[1:]
        return State(
            stored,
            stop,
            self.header.xml,
            self.acquisition,
            list(self.findings),
            items,
            own.series,
            self.readouts,
            own.settings.skipped_s,
        )

    def provenance(self, input_sha256: str | None) -> dict[str, object]:
        """Return the record that goes with its results."""
        assert self.chain is not None
        return provenance(self.chain.name, self.chain.as_yaml(), input_sha256) | (
            {"seconds": self.seconds} if self.seconds else {}
        )

    def _opened(self, source: Iterable[Frame] | State) -> tuple[Context, Items, int]:
        """The session's own context, the data for the first step that is still to run, and that step's place."""
        self.findings += source.findings if isinstance(source, State) else [Findings("input")]
        own = Context(None, self.settings, self.send_text, self.findings[0], self.findings)
        if address := self.settings.scheduler:
            own.cluster, own.splitter = partial(map_on_cluster, address), partial(split_on_cluster, address)
        if isinstance(source, State):
            self._take_up(source, own)
            return own, iter(source.items), source.steps_done
        opening, messages = read_opening(decode(_up_to_a_cut(source, own)))
        self.header, self.chain, self._has_paused = opening.header, self._chosen_chain(opening, own), opening.has_paused
        if self.header is None and self.chain.needs_data:
            raise StillheartError("the session ended without a header")
        if self.header and self.chain.needs_data:
            self.header, messages = as_played(self.sequence, self.header, messages, self.chain.choices, own)
        if self.header and self.seconds:
            messages, own.settings = (
                within(self.seconds, self.header, messages),
                replace(self.settings, skipped_s=self.seconds[0]),
            )
        own.optional_header = self.header
        return own, self._data(messages), 0

    def _take_up(self, state: State, own: Context) -> None:
        if self.config or self.seconds or self.sequence:
            raise StillheartError(
                "a state has its own chain, sequence and seconds; only later steps' parameters can be set"
            )
        as_it_ran, self.stored = chain_from(state.chain, self.settings, {}), state.chain
        self.chain = self._chosen_chain(Opening(), own)
        changed = [
            name
            for (name, a), (_, b) in zip(as_it_ran.steps, self.chain.steps[: state.steps_done], strict=False)
            if a != b
        ]
        if changed or as_it_ran.choices != self.chain.choices:
            raise StillheartError(
                f"the state was made with {next(iter(changed), 'trajectory')}'s parameters; start from the scan"
            )
        self._state, own.settings = state, replace(self.settings, skipped_s=state.skipped_s)
        self.header = own.optional_header = Header(state.header)
        self.acquisition, self.readouts, own.series = state.acquisition, state.readouts, state.series

    def _flow(self, own: Context, data: Items, places: range, is_whole: bool) -> Iterator[Any]:
        """The header, and then what these steps give."""
        assert self.chain is not None
        chain = self.chain
        steps = [
            (gadget, replace(own, findings=Findings(name))) for name, gadget in chain.steps[places.start : places.stop]
        ]
        self.findings += [context.findings for _, context in steps]
        contexts = [replace(own, findings=findings) for findings in self.findings[1:]]
        # Our own pool uses the cores. BLAS threads would compete with it and make sums depend on their number.
        with threadpool_limits(1):
            if self.header and chain.needs_data and self.acquisition is None:
                teller = next((context for gadget, context in steps if isinstance(gadget, Choices)), own)
                if self._has_paused and self.header.encodings[0].encoded.matrix[2] == 1:
                    self._peak_bytes(chain)  # no volume will come, so a refusal need not wait for the scan
                self.acquisition, data = described(self.header, data, chain.choices, teller.correct, own.report)
                data = _not_empty(data)
            for _, context in steps:
                context.optional_acquisition = self.acquisition
            self.admit(chain, self._peak_bytes(chain) if chain.needs_data else 0)
            if self.header:
                yield mrd.HeaderText(self.header.xml)
            try:
                yield from run_steps(data, labelled(steps, self.label, self._state), self.see, is_whole)
            except StillheartError:
                self._settle_findings(contexts)
                raise
            self._settle_findings(contexts if is_whole else [])

    def _settle_findings(self, contexts: list[Context]) -> None:
        """Only now is it known whether a fault of the machine was taken for a condition of the patient."""
        standing = upheld(all_reported(self.findings))
        for context in contexts:
            context.findings.reported = [finding for finding in context.findings.reported if finding in standing]
            for finding in context.findings.reported:
                if finding.cause.lies_with == "patient":
                    context.tell_of(finding)
        if outside := self.servers_findings():
            self.findings.append(Findings("server", reported=outside))

    def _chosen_chain(self, opening: Opening, context: Context) -> Chain:
        if self.stored:
            chain = chain_from(self.stored, self.settings, self.parameters)
            if changed := changed_since(self.stored.yaml, chain.site_code):
                context.report(causes.CODE_CHANGED, f"{', '.join(changed)} changed since this scan was first run")
            return chain
        if self.config:
            opening.config, opening.choices = self.config, {}
        return chain_for(opening, self.settings, self.parameters, context.report)

    def _explain_silence(self, chain: Chain, context: Context) -> None:
        last = chain.steps[-1][0] if chain.steps else "nothing"
        if "image" not in self._kinds and not self._state:
            return
        if last == "prewhiten" and ("noise" in self._kinds or "dependencies" in chain.name):
            return context.say("this chain stores any noise, and sends no image")
        cause = f"the chain {chain.name} sent nothing: it ends in {last}. For images it needs a reconstruction and "
        cause += "image_output, as `stillheart chains default` shows"
        if not self.may_send_nothing:
            raise StillheartError(cause)
        context.warn(cause)

    def _peak_bytes(self, chain: Chain) -> int:
        assert self.header is not None
        known = self.acquisition or describe_header(self.header, chain.choices, lambda _: None)
        plan = Plan.of(self.header, self.settings.memory_bytes, known)
        for _, gadget in chain.steps:
            gadget.plan(plan)
        check_flow_of_scan(chain.steps, plan.is_cartesian)
        if plan.peak_bytes > self.settings.memory_bytes:
            raise StillheartError(
                f"this job needs about {plan.peak_bytes / GIGABYTE:.1f} GB of memory, and "
                f"{self.settings.memory_bytes / GIGABYTE:.1f} GB may be used. To make it fit, "
                + "; or ".join([*plan.advice, "raise --memory-gb"])
            )
        self.reserve_bytes = 0 if self.settings.scheduler else plan.reserve_bytes
        return plan.peak_bytes

    def _data(self, messages: Iterator[mrd.Message]) -> Items:
        for message in messages:
            if isinstance(message, mrd.Readouts | mrd.Waveform | mrd.Image):
                if isinstance(message, mrd.Readouts):
                    self.readouts += len(message)
                    self._kinds.add("noise" if message.is_noise else "image" if message.is_imaging else "other")
                elif isinstance(message, mrd.Image):
                    self._kinds.add("image")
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
        context.report(causes.DATA_MISSING, f"{cut}; everything before it is used")
