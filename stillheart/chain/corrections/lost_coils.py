"""A coil that fails late must go from the early readouts too, whose coils have long been mixed."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from stillheart.chain.scan import Scan
from stillheart.kernels.rows import MixedRows, Rows


def without_coils(scan: Scan, lost: tuple[int, ...], mixing: np.ndarray | None) -> Scan:
    """Return the scan as if the scanner's `lost` coils had never been there.

    `mixing` (coil, scanner's coil) made its own. The data are projected on the combinations that those add nothing to.
    """
    mixing = np.eye(scan.data.shape[2]) if mixing is None else mixing
    if not lost or max(lost) >= mixing.shape[1]:
        return scan
    kept = linalg.null_space(mixing[:, list(lost)].conj().T)
    data = MixedRows(scan.data, [(range(len(scan.data)), (kept @ kept.conj().T).T.astype(np.complex64))])
    shots = scan.projections
    if shots and shots.magnitude.shape[1] == mixing.shape[1]:
        magnitudes = shots.magnitude[:]
        magnitudes[:, list(lost)] = 0
        shots = replace(shots, magnitude=Rows([magnitudes]))
    return replace(scan, data=data, projections=shots)
