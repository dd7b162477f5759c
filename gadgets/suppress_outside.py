"""Keeping arms and shoulders out of the image."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.chain import Context, Earlier, Selection, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.encoding.outside import WIDE_MATRIX, inward_coils
from stillheart.encoding.trajectory import Spokes


class SuppressOutside(WorksAhead):
    """Drop the coil combinations that mostly see the body beyond the field of view, whose streaks reach the heart.

    For 3D radial scans; others pass unchanged. The edge of the image gets darker.
    """

    consumes = produces = (Selection,)
    one_result_a_scan = True

    kept_share: float = Field(0.98, gt=0, le=1)
    """Of the signal's energy in the middle of the field of view. With 1, no coil is dropped."""

    def resume(self, selection: Selection, earlier: Earlier | None, context: Context) -> Resumed:
        # A solver that starts from its rehearsal has maps for the rehearsal's coils.
        mixing = earlier.adopt() if earlier else self._mixing(selection, context)
        yield replace(selection, coil_mixing=mixing)
        return mixing

    def _mixing(self, selection: Selection, context: Context) -> np.ndarray | None:
        scan = selection.scan
        if not isinstance(scan.k, Spokes) or self.kept_share == 1:
            return None
        samples = scan.select(True).samples(2 * max(scan.geometry.fov_mm) / WIDE_MATRIX)
        mixing, inside, outside = inward_coils(samples, self.kept_share)
        if mixing is not None:
            context.record(coils_kept=mixing.shape[1], energy_inside=round(inside, 3), energy_outside=round(outside, 3))
        return mixing
