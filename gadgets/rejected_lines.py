"""Using the lines that a navigator rejected."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from stillheart.chain import Context, Gadget, Items, Plan, Plot, Readouts, StillheartError
from stillheart.findings import causes
from stillheart.motion.breathing.rejected_lines import corrected_average, theoretical_gain
from stillheart.mrd.messages import IMAGE_COUNTERS, flagged

_COUNTERS = ["kspace_encode_step_1", "kspace_encode_step_2", "average", *IMAGE_COUNTERS]
_MOST_WAITING, _MOST_COPIES = 4096, 200
Line = tuple[int, ...]


class RejectedLines(Gadget):
    """Align each rejected copy of a line with the accepted one and average them, as each segment is accepted."""

    consumes = produces = (Readouts,)
    corrects_motion = True

    method: Literal["corrected", "accepted_only", "plain_average"] = "corrected"
    """What to make of the copies."""
    accepted_flag: int | None = Field(None, ge=1, le=64)
    """The acquisition flag, counted from 1, of accepted readouts. By default a line's last copy is the accepted one."""
    per_coil: bool = False
    """Estimate each coil's shift and phase on its own, as the paper does."""
    iterations: int = Field(5, ge=1, le=50)
    """How often the mean and the shifts are fitted in turn."""
    reach_pixels: float = Field(10, gt=0, le=100)
    """The largest shift along the readout."""
    step_pixels: float = Field(0.2, ge=0.02)
    """Between trial shifts."""

    def plan(self, plan: Plan) -> None:
        plan.require(cartesian=True, what="this chain is for navigator-gated Cartesian scans")

    def process(self, items: Items, context: Context) -> Items:
        waiting: dict[Line, list[Readouts]] = {}
        counts: list[int] = []
        shifts: list[np.ndarray] = []
        repeating = False
        for item in items:
            if not (isinstance(item, Readouts) and item.is_imaging):
                yield item
                continue
            for index, line in enumerate(item.heads["idx"][_COUNTERS].tolist()):
                # A new line after repeats means that the repeated segment has been accepted.
                if line not in waiting and (repeating or len(waiting) >= _MOST_WAITING):
                    yield from self._merge(waiting, counts, shifts, context)
                    repeating = False
                repeating |= line in waiting
                if len(waiting.get(line, ())) > _MOST_COPIES:
                    raise StillheartError(
                        f"more than {_MOST_COPIES} readouts have the same counters: the lines are unlabelled, so "
                        "their repeats cannot be told; `default` can place them by a trajectory"
                    )
                waiting.setdefault(line, []).append(item[index : index + 1])
        yield from self._merge(waiting, counts, shifts, context)
        if counts:
            self._tell(np.array(counts), shifts, context)

    def _merge(
        self, waiting: dict[Line, list[Readouts]], counts: list[int], shifts: list[np.ndarray], context: Context
    ) -> Iterator[Readouts]:
        by_count: dict[int, list[list[Readouts]]] = {}
        for copies in waiting.values():
            ordered = self._accepted_first(copies, context)
            by_count.setdefault(len(ordered), []).append(ordered)
        waiting.clear()
        for count, lines in by_count.items():
            data = np.array([[copy.data[0] for copy in line] for line in lines])
            accepted = Readouts.joined([line[0] for line in lines])
            if count > 1 and self.method == "corrected":
                space, samples = context.acquisition.spaces[0], data.shape[3]
                oversampling = space.encoded.fov_mm[0] / space.recon.fov_mm[0]
                k = (np.arange(samples) - samples // 2) / (space.recon.matrix[0] * oversampling)
                steps = round(self.reach_pixels / self.step_pixels)
                merged, found = corrected_average(
                    data, k, np.arange(-steps, steps + 1) * self.step_pixels, self.iterations, self.per_coil
                )
                shifts.append(found.ravel())
            else:
                merged = data.mean(1)
            counts += [count] * len(lines)
            yield Readouts(accepted.heads, merged, accepted.trajectory, accepted.usable)

    def _accepted_first(self, copies: list[Readouts], context: Context) -> list[Readouts]:
        ordered = [copy for copy in copies[::-1] if copy.usable[0]] or copies[-1:]
        if self.accepted_flag is not None:
            marked = [bool(flagged(copy.heads, 1 << self.accepted_flag - 1)[0]) for copy in ordered]
            if not any(marked):
                context.report(
                    causes.HEADER_OVERRULED,
                    f"some lines have no copy with flag {self.accepted_flag}; their last is taken as accepted",
                )
            ordered.insert(0, ordered.pop(int(np.argmax(marked))))
        return ordered[:1] if self.method == "accepted_only" else ordered

    def _tell(self, counts: np.ndarray, shifts: list[np.ndarray], context: Context) -> None:
        gain = theoretical_gain(counts)
        if counts.max() == 1 and self.method != "accepted_only":
            context.report(
                causes.SETTING_UNUSED,
                "no line was acquired twice, so there is nothing to gain; `default` gives the same image",
            )
        context.say(f"{counts.sum()} copies of {len(counts)} lines; theoretical SNR gain {gain:.3f}")
        context.record(lines=len(counts), copies=counts.sum(), theoretical_snr_gain=round(gain, 4))
        if shifts:
            found = np.concatenate(shifts)
            shown = np.arange(0, len(found), len(found) // 5000 + 1)
            context.record(
                Plot("Shifts along the readout", "rejected copy", "pixels", points={"_": (shown, found[shown])})
            )
