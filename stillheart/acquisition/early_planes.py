"""Which images of a 2D scan can be made before the scan is over."""

import numpy as np

from stillheart.acquisition.completeness import is_whole_plane
from stillheart.acquisition.description import Acquisition, Note
from stillheart.acquisition.references import Groups, is_reference, share_references, slice_of
from stillheart.mrd.messages import Flag, Readouts, flagged, heads_of

Key = tuple[int, ...]
_LEAST_CURVES = 32  # fewer may not reach the edge of k-space along both axes, which tells the trajectory's unit
_LEAST_PHASES = 0.4  # of those planned: what even a short beat gives


class EarlyPlanes:
    """Their readouts are kept, since a header may have understated what is to come."""

    def __init__(self, acquisition: Acquisition, note: Note) -> None:
        self._acquisition, self._note = acquisition, note
        self._touched: list[Key] = []
        self.sent: dict[Key, int] = {}
        """How many batches each had when it was handed on."""
        self._slice: int | None = None
        self._slices_left: set[int] = set()
        self._take_turns = False

    def ready(self, groups: Groups, latest: list[Key]) -> list[list[Readouts]]:
        """After readouts for the images `latest`: the images that are now complete, with their reference lines.

        An image waits for its last flag or for another's readouts, in case lines are repeated.
        """
        found, looked_at, self._touched = [], dict.fromkeys(self._touched + latest), latest
        for key in looked_at if self._acquisition.is_2d_series else ():
            has_ended = key != latest[-1] or flagged(groups[key][-1].heads[-1:], Flag.LAST_IN_SLICE)[0]
            is_timed = self._is_cine and groups[key][-1].heads["physiology_time_stamp"][:, 0].any()
            if has_ended and not is_timed and key not in self.sent and (batches := self._completed(groups, key)):
                self.sent[key] = len(groups[key])
                found.append(batches)
        return found

    def ready_cine(self, groups: Groups, latest: list[Key]) -> Groups:
        """The frames of a slice whose cine is now complete. Its beats differ, so no frame can tell that alone."""
        if not self._is_cine:
            return {}
        now, before, ready = slice_of(groups[latest[-1]]), self._slice, Groups()
        self._take_turns |= now != before and now in self._slices_left
        ended = {slice_of(groups[key]) for key in latest} | ({now} if before is None else {before})
        self._slices_left |= ended - {now}
        self._slice, is_flagged = now, flagged(groups[latest[-1]][-1].heads[-1:], Flag.LAST_IN_SLICE)[0]
        for number in sorted(ended if is_flagged else ended - {now}) if not self._take_turns else ():
            own = {key: list(batches) for key, batches in groups.items() if slice_of(batches) == number}
            heads = heads_of(batch for batches in own.values() for batch in batches)
            if not own.keys() & self.sent.keys() and self._is_whole_cine(heads, is_followed=number != now):
                self.sent |= {key: len(batches) for key, batches in own.items()}
                ready |= own
        return ready

    @property
    def _is_cine(self) -> bool:
        acquisition = self._acquisition
        return acquisition.is_2d_series and acquisition.is_cartesian and acquisition.spaces[0].count("phase") > 1

    def _is_whole_cine(self, heads: np.ndarray, is_followed: bool) -> bool:
        space, stride = self._acquisition.space_of(heads), max(self._acquisition.acceleration[0], 1)
        ends, heads = heads[flagged(heads, Flag.LAST_IN_SLICE)], heads[~flagged(heads, Flag.CALIBRATION_ONLY)]
        index, limit, phases = heads["idx"], space.limits.get("kspace_encoding_step_1"), space.count("phase")
        first, last = (limit.minimum, limit.maximum) if limit else (0, space.encoded.matrix[1] - 1)
        # Some sequences flag the end of every frame, and some that of the slice alone.
        if not (is_followed or ends["idx"]["phase"].max() == phases - 1 or len(ends) == 1):
            return False
        counters = ("average", "contrast", "repetition", "set")
        late = index[index["phase"] >= _LEAST_PHASES * phases]
        late = late[np.all([late[name] == space.count(name) - 1 for name in counters], axis=0)]
        lines = np.r_[first - 1, np.unique(late["kspace_encode_step_1"]).astype(int), last + 1]
        return len(late) > 0 and bool(
            np.diff(lines).max() <= stride + 1 and np.diff(lines)[1:-1].max(initial=1) <= stride
        )

    def _completed(self, groups: Groups, key: Key) -> list[Readouts] | None:
        heads, own_slice = heads_of(groups[key]), slice_of(groups[key])
        beside = {
            other: list(batches) for other, batches in groups.items()
            if other == key or (slice_of(batches) == own_slice and any(map(is_reference, batches)))
        }  # fmt: skip
        calibration = Flag.CALIBRATION_ONLY | Flag.CALIBRATION_AND_IMAGING
        is_calibrated = len(beside) > 1 or bool(flagged(heads, calibration).any())
        if not is_whole_plane(heads, self._acquisition.space_of(heads), is_calibrated):
            return None
        if not self._acquisition.is_cartesian and len(heads) < _LEAST_CURVES:
            return None
        share_references(beside, self._acquisition, self._note)
        return beside[key]
