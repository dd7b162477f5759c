"""Scores of an image against a simulation's truth, with the measures that the papers use."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize
from skimage.metrics import structural_similarity

from stillheart.anatomy.image_quality import sigmoid_slope
from stillheart.errors import StillheartError
from stillheart.simulation.bodies.anatomy import CHEST_MM
from stillheart.simulation.truth import Truth

_HEART_RADII_MM = np.array([66.0, 56, 62])
_STATES = np.linspace(0, 1, 11)


@dataclass
class Scores:
    error: float
    """RMS difference over the heart, relative to the true heart's standard deviation."""
    ssim: float
    """Structural similarity over the heart."""
    edge_sharpness_per_mm: float
    """Mean slope of sigmoids fitted across the left ventricle's blood-myocardium border."""
    contrast_ratio: float
    """(blood - myocardium) / myocardium."""
    snr: float
    """Mean of the blood pool over its standard deviation about the truth, so streaks count as noise."""
    vessel_sharpness_percent: dict[str, float]
    """Of each coronary: the steepest fall within one voxel, as a share of the vessel's centre."""
    vessel_contrast: dict[str, float]
    """Of each coronary: its centre above its surroundings, relative to the blood pool."""
    contraction: float
    """Of the true state that fits best: 0 at end-diastole, 1 at end-systole."""
    shift_mm: float
    """From the end-expiratory position."""
    coronary_edge_share: float = np.nan
    """How much of the true slopes around the coronaries the image has. Blur lowers it, and noise cannot raise it."""

    @property
    def coronary_sharpness_percent(self) -> float:
        return float(np.mean(list(self.vessel_sharpness_percent.values()) or [np.nan]))


class Judge:
    """Scale, smooth shading, position and contraction are fitted first: none of them makes an image worse."""

    def __init__(self, truth: Truth, at_rest: bool = False) -> None:
        """With `at_rest`, images are taken to show mid-diastole, which spares ten true images."""
        self._truth, self._geometry, subject = truth, truth.geometry, truth.simulation.subject
        voxels = np.moveaxis(np.indices(self._geometry.shape, np.float32)[::-1], 0, -1)
        offsets = (self._geometry.to_patient(voxels) - truth.anatomy.heart_mm) / (subject.size * _HEART_RADII_MM)
        self._heart = np.linalg.norm(offsets, axis=-1) < 1
        self._points = np.array(np.nonzero(self._heart), float)
        self._shading = np.c_[np.ones(self._heart.sum()), offsets[self._heart]]
        if subject.is_adult:  # surface coils shade it more than linearly
            self._shading = np.stack([a * b for a, b in itertools.combinations_with_replacement(self._shading.T, 2)], 1)
        triggered = truth.simulation.schedule.contraction is not None
        self._states = np.array([subject.plateau]) if triggered or at_rest else _STATES
        self._splines = functools.cache(lambda state: ndimage.spline_filter(truth.image(state), output=np.float32))

    def scores(self, image: np.ndarray) -> Scores:
        """`image` is (z, y, x)."""
        if image.shape != self._geometry.shape:
            raise StillheartError(f"the image is {image.shape}, but this truth is for {self._geometry.shape}")
        image = np.abs(image).astype(np.float32)
        basis = np.linalg.qr(self._shading * image[self._heart][:, None])[0]
        signed, shift = self._best_state_and_shift(basis)
        true, state = self._true_values(signed, shift), abs(signed)
        fitted = basis @ (basis.T @ true)
        shift_mm = -(shift[::-1] * self._geometry.voxel_mm) @ self._geometry.directions
        pair = np.zeros((2, *image.shape), np.float32)
        pair[:, self._heart] = true, fitted
        box = ndimage.find_objects(self._heart.astype(int))[0]
        similarity = structural_similarity(pair[0][box], pair[1][box], data_range=true.max(), full=True)[1]
        probe = functools.partial(self._probe, ndimage.spline_filter(image, output=np.float32), shift_mm)
        slope, blood, muscle, in_pool = self._ventricle(probe, state, shift_mm)
        rays = {name: self._rays(line) for name, line in self._truth.anatomy.coronaries_mm(state).items()}
        vessels = {name: self._vessel(probe(points)) for name, points in rays.items()}
        edges = [_edge_share(probe(at), self._probe(self._splines(signed), np.zeros(3), at)) for at in rays.values()]
        return Scores(
            error=float(np.sqrt(np.mean((fitted - true) ** 2)) / true.std()),
            ssim=float(similarity[self._heart[box]].mean()),
            edge_sharpness_per_mm=slope,
            contrast_ratio=(blood - muscle) / muscle,
            snr=float(fitted[in_pool].mean() / max((fitted - true)[in_pool].std(), 1e-9)),
            vessel_sharpness_percent={name: sharpness for name, (sharpness, _) in vessels.items()},
            vessel_contrast={name: height / blood for name, (_, height) in vessels.items()},
            contraction=state,
            shift_mm=float(np.linalg.norm(shift_mm)),
            coronary_edge_share=float(np.mean(edges or [np.nan])),
        )

    def chest_wall_sharpness(self, image: np.ndarray) -> float:
        """The steepest slope, per mm, of the mean profile across the chest wall's inner face, relative to its peak."""
        directions = np.random.default_rng(0).standard_normal((1500, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        radii_mm = self._truth.simulation.subject.size * (CHEST_MM - [8, 9, 6])
        offsets_mm = np.arange(-8, 4, 0.25)
        points = (directions * radii_mm)[:, None] + directions[:, None] * offsets_mm[:, None]
        profile = self._probe(ndimage.spline_filter(np.abs(image)), np.zeros(3), points).mean(0)
        return float(np.gradient(profile, offsets_mm).max() / profile.max())

    def _true_values(self, state: float, shift: np.ndarray, step: int = 1) -> np.ndarray:
        return ndimage.map_coordinates(self._splines(state), self._points[:, ::step] + shift[:, None], prefilter=False)

    def _best_state_and_shift(self, basis: np.ndarray) -> tuple[float, np.ndarray]:
        step = len(basis) // 20_000 + 1
        sparse, shift = np.linalg.qr(basis[::step])[0], np.zeros(3)

        def misfit(trial: np.ndarray, state: float) -> np.ndarray:
            true = self._true_values(state, trial, step).astype(float)
            return (true - sparse @ (sparse.T @ true)) / true.std()

        for _ in range(2):
            costs = np.array([np.sum(misfit(shift, float(state)) ** 2) for state in self._states])
            state = float(self._states[costs.argmin()])
            # Searched around 100, since the solver's difference step is relative.
            fit = optimize.least_squares(
                lambda x, s=state: misfit(x - 100, s), shift + 100, diff_step=2e-4, max_nfev=12
            )
            shift = fit.x - 100
        if len(costs) > 2:
            near = self._states[np.clip(costs.argmin(), 1, len(costs) - 2) + np.arange(-1, 2)]
            if not self._truth.simulation.patient.fills_as_it_empties:
                near = min((near, -near), key=lambda own: np.sum(misfit(shift, float(own[1])) ** 2))
            curve = np.polynomial.Polynomial.fit(near, [np.sum(misfit(shift, float(s)) ** 2) for s in near], 2)
            fine = np.linspace(near[0], near[2], 21).round(2)
            state = float(fine[curve(fine).argmin()])
        return state, shift

    def _probe(self, spline: np.ndarray, shift_mm: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
        voxels = self._geometry.to_voxels(points_mm + shift_mm)
        return ndimage.map_coordinates(spline, np.moveaxis(voxels[..., ::-1], -1, 0), prefilter=False)

    def _ventricle(
        self, probe: "functools.partial[np.ndarray]", state: float, shift_mm: np.ndarray
    ) -> tuple[float, float, float, np.ndarray]:
        centre, cavity, wall = self._truth.anatomy.left_ventricle_mm(state)
        around = np.linspace(0, 2 * np.pi, 60, endpoint=False)
        ring = np.c_[np.cos(around), np.sin(around)]
        border, outer = ring @ cavity[:2], ring @ wall[:2]
        reach_mm = 0.6 * float(np.linalg.norm(outer[0] - border[0]))
        offsets_mm = np.linspace(-1.5 * reach_mm, reach_mm, 40)
        outward = border / np.linalg.norm(border, axis=1, keepdims=True)
        profiles = probe(centre + border[:, None] + outward[:, None] * offsets_mm[:, None]).reshape(6, 10, -1).mean(1)
        blood, muscle = float(probe(centre + border / 2).mean()), float(probe(centre + (border + outer) / 2).mean())

        place_mm = self._geometry.to_patient(self._points[::-1].T) - shift_mm - centre
        in_pool = np.linalg.norm(place_mm @ np.linalg.inv(cavity), axis=1) < 0.7
        return (
            float(np.mean([sigmoid_slope(profile / blood, offsets_mm) for profile in profiles])),
            blood,
            muscle,
            in_pool,
        )

    @property
    def _radii_mm(self) -> np.ndarray:
        return np.linspace(0, 2 * self._truth.simulation.subject.size + 1.2 * self._geometry.voxel_mm.mean(), 25)

    def _rays(self, line_mm: np.ndarray) -> np.ndarray:
        """Points (along a segment, around, segment, radius, 3) about a vessel's centre line."""
        spans = np.diff(line_mm, axis=0)
        tangents = spans / np.linalg.norm(spans, axis=1, keepdims=True)
        first = np.cross(tangents, [0.8, 0.1, 0.59])
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        around = np.linspace(0, 2 * np.pi, 8, endpoint=False)[:, None, None]
        outward = np.cos(around) * first + np.sin(around) * np.cross(tangents, first)
        along = line_mm[:-1] + np.linspace(0.2, 0.8, 5)[:, None, None] * spans
        return along[:, None, :, None] + outward[..., None, :] * self._radii_mm[:, None]

    def _vessel(self, rays: np.ndarray) -> tuple[float, float]:
        """Profiles are averaged along the vessel first, so that noise does not pass for sharpness."""
        profiles, voxel_mm = rays.mean((0, 2)), self._geometry.voxel_mm.mean()
        centre, steepest = profiles[0, 0], -np.gradient(profiles, self._radii_mm, axis=1).min(1).mean()
        return float(100 * steepest * voxel_mm / centre), float(centre - profiles[:, -1].mean())


def _edge_share(rays: np.ndarray, true_rays: np.ndarray) -> float:
    """<g, t> / <t, t> of the slopes along the rays, each segment scaled to a mean of 1."""
    slopes, true_slopes = (np.diff(x / x.mean((0, 1, 3), keepdims=True)) for x in (rays, true_rays))
    return float(np.vdot(slopes, true_slopes) / np.vdot(true_slopes, true_slopes))
