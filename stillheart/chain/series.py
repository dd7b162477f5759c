"""What the gadgets that solve a series of volumes share."""

from stillheart.chain.context import Context
from stillheart.chain.plan import Plan
from stillheart.solvers.motion_resolved import Advance

CINE_COPIES = 3.0  # the cine, the last round's, the last iterate at half precision, and its components
_OPERATOR_BYTES = 28  # for each sample: its place on the grid, its weight and its phase


def series_bytes(plan: Plan, data_copies: float, operators: int) -> float:
    """All but the frames."""
    operator_bytes = operators * plan.readouts * plan.samples * _OPERATOR_BYTES
    return data_copies * plan.data_bytes + operator_bytes + plan.volume_bytes * (5 * plan.coils + 8)


def progress_in_work(context: Context, what: str, total: int) -> Advance:
    tell, done = context.progress(what), 0

    def advance(work: int) -> None:
        nonlocal done
        done += work
        tell(done / total)

    return advance
