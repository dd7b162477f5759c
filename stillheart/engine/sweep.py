"""One parameter at several values, with the steps before it run once."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from stillheart.chain.findings import Findings
from stillheart.engine.pipeline import Output
from stillheart.engine.session import Session
from stillheart.engine.state.state import State
from stillheart.mrd import messages as mrd
from stillheart.mrd.framing import Frame


def swept(
    session: Session, source: Iterable[Frame] | State, key: str, values: Sequence[object]
) -> Iterator[mrd.HeaderText | Output]:
    """As `Session.run`. Each series gets the parameter and its value as a word, but for those of the shared steps."""
    state = session.stopped(source, before=[{key: value} for value in values])
    yield mrd.HeaderText(state.header)
    later, word = list[Findings](), key.partition(".")[2]
    early = set(map("_".join, state.early_series))
    for number, value in enumerate(values):
        own = replace(session, parameters={**session.parameters, key: value}, label=f"{word}={value}")
        own.seconds = own.config = own.sequence = None
        for output in own.run(replace(copy.deepcopy(state), series=state.series)):
            is_repeated = number and isinstance(output, mrd.Image) and output.description in early
            yield from () if is_repeated or isinstance(output, mrd.HeaderText) else [output]
        later += own.findings[len(state.findings) :]
    session.findings += later
