"""All that the rest of a chain needs of the steps so far."""

from collections.abc import Hashable
from dataclasses import dataclass

from stillheart.acquisition.description import Acquisition
from stillheart.chain.findings import Findings
from stillheart.chain.volume import Volume
from stillheart.engine.config.stored_chain import StoredChain


@dataclass
class State:
    chain: StoredChain
    steps_done: int
    header: str
    """The scan's XML."""
    acquisition: Acquisition | None
    findings: list[Findings]
    items: list[object]
    """What the last of those steps has yielded, in order."""
    series: dict[Hashable, int]
    """The numbers of the series that have been made."""
    readouts: int
    skipped_s: float
    """Of the scan's start, by `--seconds`."""

    @property
    def early_series(self) -> list[tuple[str, ...]]:
        """The words of those that are finished, and that no later step works on."""
        return [item.words for item in self.items if isinstance(item, Volume) and item.role == "early"]
