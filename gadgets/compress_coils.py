"""Coil compression while the data stream in."""

from collections.abc import Generator

import numpy as np
from pydantic import Field

from stillheart.chain import Context, Gadget, Items, Plan, Readouts
from stillheart.encoding.coils import compression_matrix

_MOST_TRAINING_READOUTS = 2048


class CompressCoils(Gadget):
    """Learn the principal components of the coils from the first readouts, and keep only those from then on."""

    consumes = produces = (Readouts,)

    coils: int = Field(8, ge=1)
    """Virtual coils to keep."""
    training_readouts: int = Field(1024, ge=1)
    """How many to learn from. A Cartesian scan also waits for its central line, as outer ones are mostly noise."""

    def plan(self, plan: Plan) -> None:
        plan.coils = min(plan.coils, self.coils)
        plan.advice.append("lower compress_coils.coils")

    def process(self, items: Items, context: Context) -> Items:
        held: list[Readouts] = []
        matrix, has_centre = None, False
        for item in items:
            if not (isinstance(item, Readouts) and item.is_imaging and item.coils > self.coils):
                yield item
            elif matrix is not None:
                yield item.mixed(matrix)
            else:
                held.append(item)
                has_centre = has_centre or bool(context.acquisition.is_near_centre(item.heads).any())
                if has_centre and sum(map(len, held)) >= self.training_readouts:
                    matrix = yield from self._release(held, context)
        if held:
            yield from self._release(held, context)

    def _release(self, held: list[Readouts], context: Context) -> Generator[Readouts, None, np.ndarray]:
        alike = [batch.data for batch in held if batch.data.shape[1:] == held[-1].data.shape[1:]]
        matrix, kept = compression_matrix(np.concatenate(alike[-16:])[-_MOST_TRAINING_READOUTS:], self.coils)
        context.record(coils_in=matrix.shape[1], coils_kept=self.coils, energy_kept=round(kept, 4))
        while held:
            batch = held.pop(0)
            yield batch.mixed(matrix)
        return matrix
