"""Keeping arms and shoulders out of the image."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.chain import Context, Earlier, Plan, Selection, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.encoding.trajectory import Spokes
from stillheart.recon.outside.rovir import WIDE_MATRIX, rovir_coils
from stillheart.recon.outside.surroundings import MATRIX, WIDENING, Surroundings

_ENOUGH_SPOKES = 2 * (WIDENING * MATRIX) ** 2  # a little above Nyquist's count for the wide image


class SuppressOutside(WorksAhead):
    """Keep the streaks of the body beyond the field of view from the heart.

    The coil combinations that mostly see it are dropped, which darkens the image's edge. What the others see of it is
    reconstructed coarsely and taken out of the data. For 3D radial scans; others pass unchanged.
    """

    consumes = produces = (Selection,)
    one_result_a_scan = True

    kept_share: float = Field(0.98, gt=0, le=1)
    """Of the signal's energy in the middle of the field of view. With 1, no coil is dropped."""
    subtract: bool = True
    """With false, only coils are dropped."""

    def plan(self, plan: Plan) -> None:
        if self.subtract and not plan.is_cartesian:
            share = min(MATRIX / plan.voxels ** (1 / 3), 1)
            wide_bytes = plan.volume_bytes * (WIDENING * share) ** 3
            coils = plan.coils if self.kept_share == 1 else plan.coils / 2
            plan.use(4.2 * share * plan.data_bytes * coils / plan.coils + 7.7 * wide_bytes * coils)
            plan.held_bytes += int(wide_bytes * plan.coils)

    def resume(self, selection: Selection, earlier: Earlier | None, context: Context) -> Resumed:
        # A solver that starts from its early pass has maps for that pass's coils.
        mixing, surroundings = earlier.adopt() if earlier else (self._mixing(selection, context), None)
        selection = replace(selection, coil_mixing=mixing)
        is_settled = earlier and (earlier.has_most_readouts or earlier.scan.usable.sum() > _ENOUGH_SPOKES)
        if self.subtract and isinstance(selection.scan.k, Spokes) and not is_settled:
            surroundings = Surroundings.of(
                selection.whole_beats().samples(max(selection.scan.geometry.fov_mm) / MATRIX)
            )
        context.record(subtracted=surroundings is not None)
        yield replace(selection, surroundings=surroundings)
        return mixing, surroundings

    def _mixing(self, selection: Selection, context: Context) -> np.ndarray | None:
        scan = selection.scan
        if not isinstance(scan.k, Spokes) or self.kept_share == 1:
            return None
        samples = scan.select(True).samples(2 * max(scan.geometry.fov_mm) / WIDE_MATRIX)
        mixing, inside, outside = rovir_coils(samples, self.kept_share)
        if mixing is not None:
            context.record(coils_kept=mixing.shape[1], energy_inside=round(inside, 3), energy_outside=round(outside, 3))
        return mixing
