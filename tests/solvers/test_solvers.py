import itertools

import numpy as np
import pytest
import sigpy
from support import difference, random_complex

from stillheart.encoding.data_term import Quadratic
from stillheart.priors import LogVariation, Prior, TotalVariation, Wavelets
from stillheart.priors.patches import denoise_patches, patch_corners
from stillheart.priors.temporal_variation import shrink_temporal_variation
from stillheart.solvers.admm import admm
from stillheart.solvers.conjugate_gradients import conjugate_gradients
from stillheart.solvers.fista import fista


class Diagonal(Quadratic):
    def __init__(self, largest=1.0, solution=None):
        self.solution = 3 * random_complex(3, 4, 5) if solution is None else solution
        self.gains = np.random.default_rng(0).uniform(0.2, largest, self.solution.shape).astype(np.float32)
        self.back_projection = self.normal(self.solution)
        self.constant = np.vdot(self.solution, self.back_projection).real / 2

    def normal(self, image):
        return self.gains * image


class Lasso(Prior):
    def prox(self, image, step):
        return image * np.maximum(1 - self.weight * step / np.abs(image), 0).astype(np.float32)

    def value(self, image):
        return self.weight * np.abs(image).sum()


def test_conjugate_gradients_solve_the_regularised_normal_equations_and_never_climb():
    problem = Diagonal()
    result, best = (
        conjugate_gradients(problem, 20, 0.5, with_objectives=True),
        problem.back_projection / (problem.gains + 0.5),
    )
    assert difference(result.image, best) < 1e-5
    assert (np.diff(result.objectives[:4]) < 0).all()
    least = np.sum(problem.gains * np.abs(best - problem.solution) ** 2 + 0.5 * np.abs(best) ** 2) / 2
    assert result.objectives[-1] == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(("solver", "largest"), [(fista, 1), (fista, 3), (admm, 1)])
def test_the_lasso_solution_is_found_even_if_the_unit_step_is_too_long(solver, largest):
    problem = Diagonal(largest)
    result, best = (
        solver(problem, Lasso(1), 300, with_objectives=True),
        Lasso(1).prox(problem.back_projection, 1) / problem.gains,
    )
    assert difference(result.image, best) < 1e-3
    least = np.sum(problem.gains * np.abs(best - problem.solution) ** 2 / 2 + np.abs(best))
    assert result.objectives[-1] == pytest.approx(least, rel=1e-4)


def noisy_block():
    image = random_complex(16, 16, 16)
    image[4:12, 4:12, 4:12] += 20
    return image


@pytest.mark.parametrize("solver", [fista, admm])
@pytest.mark.parametrize("prior", [TotalVariation, LogVariation, Wavelets])
def test_the_objective_falls(solver, prior):
    objectives = solver(Diagonal(solution=noisy_block()), prior(0.2), 12, with_objectives=True).objectives
    assert objectives[0] > objectives[1] > objectives[3]
    assert objectives[-1] < 0.9 * objectives[0]


@pytest.mark.parametrize("prior", [TotalVariation, LogVariation, Wavelets])
def test_more_weight_leaves_less_noise(prior):
    problem = Diagonal(solution=noisy_block())
    left = [fista(problem, prior(weight), 10).image[6:10, 6:10, 6:10].std() for weight in (0.05, 0.1, 0.2, 0.4)]
    assert (np.diff(left) < 0).all()


def test_the_logarithm_keeps_a_thin_vessel_that_total_variation_shrinks():
    vessel = np.zeros((12, 12, 12), np.complex64)
    vessel[:, 6, 6] = 30
    lost = [30 - prior(1, 50).prox(vessel.copy(), 1)[:, 6, 6].real.mean() for prior in (TotalVariation, LogVariation)]
    assert lost[0] == pytest.approx(2 + np.sqrt(2), rel=0.05)
    assert lost[1] < lost[0] / 5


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
    assert difference(Wavelets(0)(noisy.copy(), 1), noisy) < 1e-5
    assert np.std(Wavelets(3)(noisy.copy(), 1)) < 0.4 * np.std(noisy)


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
