"""Water, fat and the field map from the images of two or more echoes.

Echo e gives x_e = (W + F c_e) exp(i phi - 2 pi i psi TE_e), with W and F real and not negative, and c_e fat's
spectrum at that time. Bydder et al., Magn Reson Imaging 2011;29:216; Eggers et al., MRM 2011;65:96.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from stillheart.kernels.axis_matrix import regrid

Spectrum = tuple[tuple[float, ...], tuple[float, ...]]
"""Fat's peaks in ppm from water, and their shares."""
ONE_PEAK: Spectrum = ((-3.4,), (1.0,))
SIX_PEAKS: Spectrum = ((-3.8, -3.4, -2.6, -1.94, -0.39, 0.6), (0.087, 0.693, 0.128, 0.004, 0.039, 0.048))
"""Yu et al., Magn Reson Med 2008;60:1122."""
_NODE_MM = 7.0
_TRIALS = 48
_SEED_MM = 35.0  # the heart's middle is blood and muscle, however poorly it is shimmed
_GROWTH_MM = 12.0
_PULL = 0.4  # of a node's energy, for a field that is off its neighbours' by half of fat's shift


@dataclass
class Species:
    """Water, fat and the field that they were separated with."""

    water: np.ndarray
    """(z, y, x), complex: W exp(i phi)."""
    fat: np.ndarray
    field_hz: np.ndarray
    """psi: (z, y, x)."""
    fat_factors: np.ndarray
    """c: (echo,)."""

    def fat_at(self, echo: int, time_s: float) -> np.ndarray:
        """Return fat's complex image (z, y, x) in one echo, whose time is `time_s`."""
        return (self.fat * self.fat_factors[echo] * np.exp(-2j * np.pi * time_s * self.field_hz)).astype(np.complex64)


def fat_factors(times_s: np.ndarray, larmor_mhz: float, spectrum: Spectrum) -> np.ndarray:
    """Return c (time,), the sum of fat's peaks at these times after the pulse, relative to water."""
    return np.exp(-2j * np.pi * larmor_mhz * np.outer(times_s, spectrum[0])) @ spectrum[1]


def separability(times_s: np.ndarray, larmor_mhz: float) -> float:
    """From 0, where fat has the same phase to water in every echo, to 1."""
    return float(1 - np.abs(fat_factors(times_s, larmor_mhz, ONE_PEAK).mean()) ** 2)


def separate(
    echoes: np.ndarray, times_s: np.ndarray, larmor_mhz: float, voxel_mm: np.ndarray, heart_mm: np.ndarray
) -> Species:
    """`echoes` (echo, z, y, x) share their coil maps. `heart_mm` is measured from the image's centre along x, y, z.

    Of the two spectra, the one that leaves the smaller misfit is used, since a phantom's oil may have either.
    """
    nodes = tuple(np.minimum(np.ceil(voxel_mm[::-1] / _NODE_MM * echoes.shape[1:]), echoes.shape[1:]).astype(int))
    node_mm, stride = voxel_mm * np.divide(echoes.shape[1:], nodes)[::-1], max(int(_NODE_MM / 2 / voxel_mm.max()), 1)
    some = echoes[:, ::stride, ::stride, ::stride]
    period_hz = 1 / np.diff(np.sort(times_s)).min()
    trials_hz, fits = (np.arange(_TRIALS) / _TRIALS - 0.5) * period_hz, []
    energy = _pooled(np.square(np.abs(some)).sum(0), nodes)
    offsets_mm = (np.moveaxis(np.indices(nodes), 0, -1) - np.array(nodes) // 2)[..., ::-1] * node_mm
    distance_mm = np.linalg.norm(offsets_mm - heart_mm, axis=-1)
    heart_hz = _field_of_water(some, times_s, trials_hz, distance_mm <= max(_SEED_MM, distance_mm.min()))
    for spectrum in (SIX_PEAKS, ONE_PEAK):
        factors = fat_factors(times_s, larmor_mhz, spectrum)
        misfits = np.array([energy - _pooled(_fit(some, times_s, factors, hertz)[2], nodes) for hertz in trials_hz])
        grown = _grown_field(misfits, energy, trials_hz, 3.4 * larmor_mhz, node_mm, distance_mm, heart_hz)
        fits.append((*grown, factors))
    _, coarse_hz, factors = min(fits, key=lambda fit: fit[0])
    field_hz = regrid(coarse_hz.astype(np.float32), echoes.shape[1:])
    water, fat, _ = _fit(echoes, times_s, factors, field_hz)
    return Species(water, fat, field_hz, factors)


def _field_of_water(echoes: np.ndarray, times_s: np.ndarray, trials_hz: np.ndarray, region: np.ndarray) -> float:
    """The field at which most of a `region` of nodes is water. Each voxel has one vote, since fat may be brighter."""
    inside = echoes[:, regrid(region.astype(np.float32), echoes.shape[1:]) > 0.5]
    inside = inside / np.linalg.norm(inside, axis=0).clip(1e-30)
    shares = np.square(np.abs(np.exp(2j * np.pi * np.outer(trials_hz, times_s)) @ inside)) / len(times_s)
    return float(trials_hz[(shares**4).sum(1).argmax()])


def _fit(
    echoes: np.ndarray, times_s: np.ndarray, factors: np.ndarray, field_hz: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In each voxel: W exp(i phi), F exp(i phi), and the energy that they explain."""
    unwound = [x * np.exp(2j * np.pi * t * field_hz).astype(np.complex64) for x, t in zip(echoes, times_s, strict=True)]
    design = np.stack([np.ones(len(factors)), factors])
    gram = (design.conj() @ design.T).real.astype(np.float32)
    sums = np.tensordot(design.conj().astype(np.complex64), unwound, 1)
    solved = np.tensordot(np.linalg.inv(gram), sums, 1)
    turn = np.exp(0.5j * np.angle((sums * solved).sum(0)))
    amounts = (solved * turn.conj()).real
    both, alone = amounts * turn, sums / np.diag(gram).reshape(2, 1, 1, 1)
    explained = np.stack([*(sums.conj() * alone).real, (sums.conj() * both).real.sum(0)])
    explained[2] *= amounts[0] * amounts[1] > 0
    best = explained.argmax(0)
    water, fat = (np.where(best == 2, both[n], alone[n] * (best == n)) for n in range(2))
    return water, fat, explained.max(0)


def _pooled(values: np.ndarray, nodes: tuple[int, ...]) -> np.ndarray:
    return regrid(ndimage.gaussian_filter(values, 0.5 * np.divide(values.shape, nodes)), nodes)


def _grown_field(
    misfits: np.ndarray, energy: np.ndarray, trials_hz: np.ndarray, fat_hz: float, node_mm: np.ndarray,
    distance_mm: np.ndarray, heart_hz: float,
) -> tuple[float, np.ndarray]:  # fmt: skip
    """The total misfit and the field (z, y, x), for `misfits` (trial, z, y, x).

    A voxel of one species fits two fields equally. So the field grows outwards from `heart_hz`, and each shell of
    `distance_mm` (z, y, x) takes the one nearer to what lies inside it.
    """
    step_hz, period_hz = trials_hz[1] - trials_hz[0], len(trials_hz) * (trials_hz[1] - trials_hz[0])
    trust = np.sqrt(energy.clip(0))
    relative = misfits / (energy + 0.02 * energy.mean() + 1e-30)
    pull = _PULL / min(fat_hz / 2, period_hz / 4) ** 2

    def smoothed(field_hz: np.ndarray, known: np.ndarray, width_mm: float) -> np.ndarray:
        sums, weights = (ndimage.gaussian_filter(x * known * trust, width_mm / node_mm[::-1]) for x in (field_hz, 1))
        return sums / weights.clip(1e-30)

    def nearest(guess_hz: np.ndarray, strength: float) -> np.ndarray:
        off_hz = (trials_hz.reshape(-1, 1, 1, 1) - guess_hz + period_hz / 2) % period_hz - period_hz / 2
        costs = relative + strength * pull * off_hz**2
        best = costs.argmin(0)[None]
        low, mid, high = (np.take_along_axis(costs, (best + n) % len(costs), 0)[0] for n in (-1, 0, 1))
        between = (low - high) / (2 * (low + high - 2 * mid)).clip(1e-12)
        return guess_hz + np.take_along_axis(off_hz, best, 0)[0] + step_hz * between

    everywhere = np.ones(energy.shape, bool)
    field_hz = nearest(np.full(energy.shape, heart_hz), 0.2)
    for radius_mm in np.arange(_SEED_MM, distance_mm.max() + _GROWTH_MM, _GROWTH_MM):
        field_hz = nearest(smoothed(field_hz, distance_mm <= radius_mm, _GROWTH_MM), 0.2)
    field_hz = smoothed(nearest(smoothed(field_hz, everywhere, _NODE_MM), 0.2), everywhere, 0.6 * _NODE_MM)
    chosen = np.rint((field_hz - trials_hz[0]) / step_hz).astype(int)[None] % len(trials_hz)
    return float((np.take_along_axis(relative, chosen, 0) * trust).sum()), field_hz
