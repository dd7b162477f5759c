import itertools

import numpy as np
import pytest
import sigpy
from support import difference, random_complex

from stillheart.priors.patches import denoise_patches, patch_corners
from stillheart.priors.temporal_variation import shrink_temporal_variation
from stillheart.priors.total_variation import TotalVariation
from stillheart.priors.wavelets import WaveletShrinkage
from stillheart.recon.prost import prost
from stillheart.solvers.conjugate_gradients import sense
from stillheart.solvers.fista import fista


class Diagonal:
    noise_gain = 1.0

    def __init__(self, largest=1.0):
        self.gains = np.random.default_rng(0).uniform(0.2, largest, (3, 4, 5)).astype(np.float32)
        self.solution = 3 * random_complex(3, 4, 5)
        self.back_projection = self.normal(self.solution)

    def normal(self, image):
        return self.gains * image


def soft(values, threshold):
    return values * np.maximum(1 - threshold / np.abs(values), 0).astype(np.float32)


def test_sense_solves_the_regularised_normal_equations():
    problem = Diagonal()
    assert difference(sense(problem, 20, 0.5), problem.back_projection / (problem.gains + 0.5)) < 1e-5


@pytest.mark.parametrize("largest", [1, 3])
def test_fista_finds_the_lasso_solution_even_if_the_unit_step_is_too_long(largest):
    problem = Diagonal(largest)
    assert difference(fista(problem, soft, 200), soft(problem.back_projection, 1) / problem.gains) < 1e-3


def test_admm_reaches_the_minimum_which_it_would_not_with_the_other_sign():
    problem = Diagonal()
    found = prost(problem, lambda image, _: soft(image, 1 / 0.3), 0.3, 300, 5, dual_step=1)
    assert difference(found, soft(problem.back_projection, 1) / problem.gains) < 1e-3


def test_total_variation_shrinks_a_step_by_the_known_amount():
    for axis in range(3):
        step = np.moveaxis(np.broadcast_to(np.repeat([0, 2 + 2j], 4), (3, 5, 8)), 2, axis).astype(np.complex64)
        moved = np.where(step == 0, 1, -1) * (1 + 1j) / np.sqrt(2) * 0.8 / 4
        assert difference(TotalVariation(0.4, 800)(step.copy(), 2), step + moved) < 1e-3


def test_temporal_variation_against_sigpy():
    frames = random_complex(3, 6, 1, 2, 31)
    cardiac = sigpy.linop.Identity(frames.shape) - sigpy.linop.Circshift(frames.shape, [1], [1])
    breathing = sigpy.linop.Multiply(frames.shape, np.array([0, 0.5, 0.5], np.float32).reshape(3, 1, 1, 1, 1))
    both = sigpy.linop.Vstack(
        [cardiac, breathing * (sigpy.linop.Identity(frames.shape) - sigpy.linop.Circshift(frames.shape, [1], [0]))]
    )
    theirs = sigpy.app.LinearLeastSquares(
        sigpy.linop.Identity(frames.shape),
        frames,
        proxg=sigpy.prox.L1Reg(both.oshape, 0.3),
        G=both,
        max_iter=600,
        show_pbar=False,
    ).run()
    shrink_temporal_variation(frames, 0.3, 0.15, 200)
    assert difference(frames, theirs) < 5e-3


@pytest.mark.parametrize("shape", [(1, 33, 40), (13, 24, 25)])
def test_wavelet_shrinkage_removes_noise_and_is_otherwise_the_identity(shape):
    noisy = 5 + random_complex(*shape)
    assert difference(WaveletShrinkage(0)(noisy.copy(), 1), noisy) < 1e-5
    assert np.std(WaveletShrinkage(3)(noisy.copy(), 1)) < 0.4 * np.std(noisy)


def plain_patch_denoising(image, threshold, side, reach, group, stride):
    sides = np.minimum(side, image.shape)
    windows = np.lib.stride_tricks.sliding_window_view(image.astype(complex), sides)
    corners = np.argwhere(np.ones(windows.shape[:3]))
    total, counts = np.zeros(image.shape, complex), np.zeros(image.shape)
    for corner in itertools.product(
        *(patch_corners(n, s, min(stride, s)) for n, s in zip(image.shape, sides, strict=True))
    ):
        near = corners[np.abs(corners - corner).max(1) <= reach]
        distances = ((np.abs(windows[tuple(near.T)]) - np.abs(windows[corner])) ** 2).sum((1, 2, 3))
        chosen = near[np.argsort(distances)[:group]]
        u, values, v = np.linalg.svd(windows[tuple(chosen.T)].reshape(len(chosen), -1), full_matrices=False)
        for at, patch in zip(chosen, u * np.where(values > threshold, values, 0) @ v, strict=True):
            box = tuple(slice(a, a + s) for a, s in zip(at, sides, strict=True))
            total[box] += patch.reshape(sides)
            counts[box] += 1
    return total / counts


@pytest.mark.parametrize("shape", [(9, 30, 11), (1, 20, 20)])
@pytest.mark.parametrize("threshold", [3, 16, 30])
def test_the_patch_kernel_equals_plain_numpy(shape, threshold):
    image = random_complex(*shape)
    image[:, 8:17, 3:] += 6 + 2j
    assert (
        difference(denoise_patches(image, threshold, 4, 6, 12, 3), plain_patch_denoising(image, threshold, 4, 3, 12, 3))
        < 2e-3
    )
