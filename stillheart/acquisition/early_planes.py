"""Which images of a 2D scan can be made before the scan is over."""

import numpy as np

from stillheart.acquisition.completeness import is_whole_plane
from stillheart.acquisition.description import Acquisition, Note
from stillheart.acquisition.references import Groups, is_reference, share_references
from stillheart.mrd.messages import Flag, Readouts, flagged

Key = tuple[int, ...]
_LEAST_CURVES = 32  # fewer may not reach the edge of k-space along both axes, which tells the trajectory's unit


class EarlyPlanes:
    """Their readouts are kept, since a header may have understated what is to come."""

    def __init__(self, acquisition: Acquisition, note: Note) -> None:
        self._acquisition, self._note = acquisition, note
        self._touched: list[Key] = []
        self.sent: dict[Key, int] = {}
        """How many batches each had when it was handed on."""

    def ready(self, groups: Groups, latest: list[Key]) -> list[list[Readouts]]:
        """After readouts for the images `latest`: the images that are now complete, with their reference lines.

        An image waits for its last flag or for another's readouts, in case lines are repeated.
        """
        found, looked_at, self._touched = [], dict.fromkeys(self._touched + latest), latest
        for key in looked_at if self._acquisition.is_2d_series else ():
            has_ended = key != latest[-1] or flagged(groups[key][-1].heads[-1:], Flag.LAST_IN_SLICE)[0]
            if has_ended and key not in self.sent and (batches := self._completed(groups, key)):
                self.sent[key] = len(groups[key])
                found.append(batches)
        return found

    def _completed(self, groups: Groups, key: Key) -> list[Readouts] | None:
        heads, own_slice = np.concatenate([batch.heads for batch in groups[key]]), _slice_of(groups[key])
        beside = {
            other: list(batches) for other, batches in groups.items()
            if other == key or (_slice_of(batches) == own_slice and any(map(is_reference, batches)))
        }  # fmt: skip
        calibration = Flag.CALIBRATION_ONLY | Flag.CALIBRATION_AND_IMAGING
        is_calibrated = len(beside) > 1 or bool(flagged(heads, calibration).any())
        if not is_whole_plane(heads, self._acquisition.space_of(heads), is_calibrated):
            return None
        if not self._acquisition.is_cartesian and len(heads) < _LEAST_CURVES:
            return None
        share_references(beside, self._acquisition, self._note)
        return beside[key]


def _slice_of(batches: list[Readouts]) -> int:
    return int(batches[0].heads["idx"]["slice"][0])
