"""The first step of every chain."""

import numpy as np
from pydantic import Field

from stillheart.acquisition.description import Acquisition
from stillheart.acquisition.readouts import echo_sample, straightened
from stillheart.acquisition.spikes import Screening, screen
from stillheart.chain import Context, Gadget, Items, Plan, Readouts, StillheartError
from stillheart.findings import causes
from stillheart.mrd.messages import Flag

_OVERSAMPLED = 1.5  # from here on, the edge of the band lies beyond the field of view
_HARMLESS_SHARE = 0.01  # of spokes or spirals; a single Cartesian line leaves a ghost


class CleanReadouts(Gadget):
    """Trim, unreverse and screen readouts, and drop dummy, feedback, phase-correcting and surface-coil scans."""

    consumes = produces = (Readouts,)

    spike_ratio: float = Field(400, ge=0)
    """A sample with this many times its neighbours' power is a spike; 0 looks for NaN and infinity only."""
    most_corrupt: float = Field(0.1, ge=0, le=1)
    """The share of readouts that may be corrupt before the scan is an error."""

    def plan(self, plan: Plan) -> None:
        if plan.acquisition and plan.acquisition.kind == "epi":
            raise StillheartError("this is an EPI scan, and Stillheart does not reconstruct EPI")
        if plan.header.number("encoding/parallelImaging/multiband/multiband_factor") > 1:
            raise StillheartError("this scan has simultaneous slices (multiband), which Stillheart does not separate")

    def process(self, items: Items, context: Context) -> Items:
        layouts: dict[object, tuple[int, ...]] = {}
        count = corrupt = mended = 0
        for item in items:
            if not isinstance(item, Readouts):
                yield item
            elif item.is_imaging or item.is_noise or item.is_navigator:
                _check_layout(item, layouts, count)
                readouts = straightened(item)
                found = self._screened(readouts, context.acquisition)
                readouts.usable, mended = readouts.usable & ~found.corrupt, mended + int(found.mended.sum())
                readouts.usable &= np.isfinite(readouts.trajectory).all((1, 2))
                readouts.data[~readouts.usable] = 0
                readouts.trajectory[np.isnan(readouts.trajectory) | np.isinf(readouts.trajectory)] = 0
                count, corrupt = count + len(readouts), corrupt + int((~readouts.usable).sum())
                yield readouts
        context.record(readouts=count, corrupt_readouts=corrupt, mended_readouts=mended)
        if corrupt > self.most_corrupt * count:
            raise StillheartError(f"{corrupt} of {count} readouts hold NaN, infinity or spikes: too many to drop")
        if corrupt:
            is_harmless = corrupt < _HARMLESS_SHARE * count and not context.acquisition.is_cartesian
            text = f"dropped {corrupt} of {count} readouts that hold NaN, infinity or a spike"
            context.report(causes.SPIKES if is_harmless else causes.CORRUPT_READOUTS, text, readouts=corrupt)
        if mended:
            context.report(
                causes.CORRUPT_READOUTS, f"took a spike out of {mended} of {count} readouts", readouts=mended
            )

    def _screened(self, readouts: Readouts, acquisition: Acquisition) -> Screening:
        """One spoke among thousands can be spared, but a missing line leaves ghosts, so lines are mended."""
        heads, is_line = readouts.heads, acquisition.is_cartesian and readouts.is_imaging
        if readouts.is_noise or acquisition.kind not in ("cartesian", "radial"):
            return screen(readouts.data, self.spike_ratio, None, np.ones(len(heads), bool), mend=False)
        space = acquisition.spaces[0]  # a reference scan or a navigator has the image's readout, near enough
        is_oversampled = readouts.samples >= _OVERSAMPLED * space.recon.matrix[0]
        is_oversampled |= space.encoded.fov_mm[0] >= _OVERSAMPLED * space.recon.fov_mm[0]
        may_be_central = acquisition.is_near_centre(heads, space.encoded.matrix[1] // 8 + 2) | readouts.is_navigator
        may_be_central |= not np.ptp(heads["idx"]["kspace_encode_step_1"])  # the counters say nothing
        return screen(
            readouts.data, self.spike_ratio, echo_sample(heads), may_be_central & ~np.bool_(is_oversampled), is_line
        )


def _check_layout(readouts: Readouts, layouts: dict[object, tuple[int, ...]], position: int) -> None:
    head = readouts.heads[0]
    kind = (int(head["flags"]) & (Flag.NAVIGATOR | Flag.CALIBRATION_ONLY), int(head["encoding_space_ref"]))
    kept = readouts.data.shape[2] - int(head["discard_pre"]) - int(head["discard_post"])
    if kept < 2:
        raise StillheartError(f"readout {position + 1} has fewer than two samples once discard_pre and discard_post go")
    if readouts.is_noise:  # the body coil's and the surface coils' may take turns
        return
    layout = (readouts.data.shape[1], kept, readouts.trajectory.shape[2])
    names = ("coil count", "sample count", "trajectory's dimension count")
    for name, before, now in zip(names, layouts.setdefault(kind, layout), layout, strict=True):
        if before != now:
            raise StillheartError(f"the {name} changed from {before} to {now} at readout {position + 1}")
