"""Sorting a scan into cardiac and respiratory bins."""

import numpy as np
from pydantic import Field

from stillheart.chain import Bins, Context, Items, PassesParts, Plan, Plot, Scan, TooLittleData
from stillheart.chain.clustering import without_heartbeat
from stillheart.findings import causes
from stillheart.motion.binning import cardiac_bins, respiratory_bins
from stillheart.motion.gating import Gating

_USUAL_BIN_MS, _LEAST_USUAL_BINS = 50, 18  # with fewer, end-systole and end-diastole fall between the bins
_PLANNED_RR_MS = 1100  # the heart rate is not known at the header, so a slow one is allowed for


class Binning(PassesParts):
    """Give each readout of the regular beats a cardiac phase and a respiratory state."""

    consumes = (Scan,)
    produces = (Bins,)
    needs = (Gating,)

    cardiac_bins: int | None = Field(None, ge=2, le=200)
    """How many cardiac bins there are. By default, as many as fit `cardiac_bin_ms`."""
    cardiac_bin_ms: float | None = Field(None, ge=10)
    """A cardiac bin's length in the mean beat. By default 50, or less where a fast pulse would get under 18 bins."""
    respiratory_bins: int = Field(4, ge=1, le=16)
    """How many respiratory bins there are. They have equal sizes, and the first is end-expiration."""
    nonlinear: bool = False
    """Stretch systole and diastole separately, each to its length in the mean beat."""
    or_still: bool = False
    """Without a heartbeat, give one bin for a still image and no error."""

    def plan(self, plan: Plan) -> None:
        plan.volumes, plan.breaths = self.respiratory_bins * self._phases(_PLANNED_RR_MS), self.respiratory_bins

    def handle(self, scan: Scan, context: Context) -> Items:
        if self.or_still and not (scan.gating and scan.gating.has_heartbeat):
            still = without_heartbeat(scan, context)
            first = np.zeros(len(still.readouts), int)
            yield Bins(**vars(still), cardiac=first, respiratory=first, trigger_times_ms=np.zeros(1))
            yield scan
            return
        if scan.gating is None or not scan.gating.has_heartbeat:
            raise TooLittleData("no heartbeat was found, so there is no cine; `all_data` or `default` gives one image")
        phase, rr_ms = scan.gating.phase(scan.times_s, self.nonlinear), 1000 * scan.gating.mean_rr_s
        readouts, phases = scan.select(np.isfinite(phase)).readouts, self._phases(rr_ms)
        breaths = self.respiratory_bins
        if scan.gating.breathing is None and breaths > 1:
            context.report(causes.BREATHING_LOST, "without a breathing signal there is one respiratory bin")
            breaths = 1
        cardiac = cardiac_bins(phase[readouts], phases)
        respiratory = respiratory_bins(scan.gating.breathing_at(scan.times_s[readouts]), breaths)
        sizes = np.bincount(respiratory * phases + cardiac, minlength=breaths * phases).reshape(breaths, phases)
        context.record(Plot("Readouts in each bin", "cardiac", "respiratory", picture=sizes, colour_label="readouts"))
        context.record(cardiac_bins=phases, respiratory_bins=breaths)
        times_ms = np.arange(phases) * rr_ms / phases
        yield Bins(scan, readouts, cardiac=cardiac, respiratory=respiratory, trigger_times_ms=times_ms)
        yield scan

    def _phases(self, rr_ms: float) -> int:
        bin_ms = self.cardiac_bin_ms or min(_USUAL_BIN_MS, rr_ms / _LEAST_USUAL_BINS)
        return self.cardiac_bins or max(round(rr_ms / bin_ms), 2)
