"""A cavity as a stack of convex rings about a long axis, as a reader draws it on short-axis slices."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from stillheart.anatomy.pools import Field

ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
_COSINES = np.cos(ANGLES[:, None] - ANGLES)
_HEIGHTS = np.arange(-3.2, 3.21, 0.08)  # in radii, from the middle of the cavity
_RADII = np.arange(0, 2, 0.06)
_WIDEST = 1.3  # a ray that goes further than this many of its ring's median has left through a valve
_CLOSED = 0.6  # of the widest ring: no mitral annulus is narrower
_WAIST_RINGS = 2  # the narrowest place lies a little into the atrium


@dataclass
class Axis:
    """Places and directions are along z, y, x."""

    centre_mm: np.ndarray
    up: np.ndarray
    """From the apex to the base."""
    radius_mm: float

    @property
    def across(self) -> np.ndarray:
        """(2, 3): the directions of angles 0 and 90 degrees."""
        first = np.cross(self.up, np.eye(3)[np.abs(self.up).argmin()])
        first /= np.linalg.norm(first)
        return np.array([first, np.cross(self.up, first)])

    @property
    def spokes(self) -> np.ndarray:
        """(angle, 3)."""
        return np.c_[np.cos(ANGLES), np.sin(ANGLES)] @ self.across


@dataclass
class Cavity:
    axis: Axis
    heights_mm: np.ndarray
    """(ring,), along the axis from its centre."""
    centres_mm: np.ndarray
    """(ring, 3)."""
    reach_mm: np.ndarray
    """(ring, angle): how far the blood goes."""
    radii_mm: np.ndarray
    """(ring, angle): the convex outline, which takes in papillary muscles. 0 below the apex."""
    valve_mm: float
    """The height at which it is closed."""

    @classmethod
    def traced(cls, image: Field, level: float, axis: Axis, centres_mm: np.ndarray | None = None) -> "Cavity":
        """Blood is what is above `level`. Rings start from `centres_mm`, or the axis, and find their own middles."""
        heights_mm, spokes, middle = _HEIGHTS * axis.radius_mm, axis.spokes, len(_HEIGHTS) // 2
        if centres_mm is None:
            centres_mm = axis.centre_mm + np.outer(heights_mm, axis.up)
        radii_mm = np.zeros((len(heights_mm), len(ANGLES)))
        for _ in range(2):
            centres_mm = centres_mm + _smoothed(radii_mm @ spokes * 2 / len(ANGLES), radii_mm.mean(1))
            rays = image.at(centres_mm[:, None, None] + spokes[:, None] * (_RADII * axis.radius_mm)[:, None])
            reach_mm = _first_fall(rays, level) * _RADII[1] * axis.radius_mm
            usual_mm = np.median(reach_mm, 1, keepdims=True)
            has_left = ndimage.maximum_filter1d(reach_mm > _WIDEST * usual_mm, 3, mode="wrap")
            radii_mm = np.where(has_left, np.minimum(reach_mm, usual_mm), reach_mm)
            # A hull rests on the longest rays, so single long ones would swell it.
            radii_mm = _convex(np.minimum(radii_mm, ndimage.median_filter(radii_mm, (3, 5), mode="wrap")))
            # A trabecula on the axis hides one ring or two; the apex hides all the rest.
            is_open = ndimage.binary_closing(radii_mm.any(1), np.ones(4))
            shut = np.flatnonzero(~is_open[:middle])
            radii_mm[: shut[-1] + 1 if len(shut) else 0] = 0
            radii_mm = np.maximum(radii_mm, ndimage.grey_closing(radii_mm, (5, 1)))
        return cls(axis, heights_mm, centres_mm, reach_mm, radii_mm, _valve_mm(heights_mm, reach_mm, radii_mm))

    @property
    def shares(self) -> np.ndarray:
        """(ring,): how much of each lies below the valve."""
        return ((self.valve_mm - self.heights_mm) / np.diff(self.heights_mm[:2]) + 0.5).clip(0, 1)

    @property
    def areas_mm2(self) -> np.ndarray:
        return np.pi * np.square(self.radii_mm).mean(1) * self.shares

    @property
    def volume_ml(self) -> float:
        return float(self.areas_mm2.sum() * np.diff(self.heights_mm[:2])[0] / 1000)

    @property
    def apex_mm(self) -> float:
        """Its height."""
        return float(self.heights_mm[self.radii_mm.any(1).argmax()])

    def rings_between(self, low: float, high: float) -> np.ndarray:
        """Indices, for shares of the way from the apex to the valve."""
        way = (self.heights_mm - self.apex_mm) / max(self.valve_mm - self.apex_mm, 1e-6)
        return np.flatnonzero((way >= low) & (way <= high))

    def outline_mm(self, rings: np.ndarray, beyond_mm: np.ndarray | float = 0, scale: float = 1) -> np.ndarray:
        """(..., ring, angle, 3), for offsets `beyond_mm` (...)."""
        radii_mm = np.add.outer(beyond_mm, scale * self.radii_mm[rings])
        return self.centres_mm[rings, None] + radii_mm[..., None] * self.axis.spokes

    def own_axis(self) -> Axis:
        """The line through the rings' middles. For an ellipsoid, repeating this leads to its longest axis."""
        rings = self.rings_between(0.05, 0.9)
        weights = np.sqrt(self.areas_mm2[rings])
        if np.count_nonzero(weights) < 4:
            return self.axis
        up, start = np.polyfit(self.heights_mm[rings], self.outline_mm(rings).mean(1), 1, w=np.sqrt(weights))
        centre_mm = start + up * (self.apex_mm + self.valve_mm) / 2
        return Axis(centre_mm, up / np.linalg.norm(up), float(np.percentile(weights, 90) / np.sqrt(np.pi)))

    def closed_at(self, valve_mm: float) -> "Cavity":
        return replace(self, valve_mm=valve_mm)

    def moved(self, by_mm: np.ndarray) -> "Cavity":
        axis = replace(self.axis, centre_mm=self.axis.centre_mm + by_mm)
        return replace(self, axis=axis, centres_mm=self.centres_mm + by_mm)

    def contains(self, places_mm: np.ndarray) -> np.ndarray:
        """Of (n, 3)."""
        height_mm = (places_mm - self.axis.centre_mm) @ self.axis.up
        ring = np.interp(height_mm, self.heights_mm, np.arange(len(self.heights_mm)))
        x, y = ((places_mm - self.centres_mm[np.rint(ring).astype(int)]) @ self.axis.across.T).T
        angle = np.arctan2(y, x) / ANGLES[1] % len(ANGLES)
        radius_mm = ndimage.map_coordinates(np.c_[self.radii_mm, self.radii_mm[:, 0]], [ring, angle], order=1)
        return (np.hypot(x, y) < radius_mm) & (height_mm < self.valve_mm)


def _first_fall(rays: np.ndarray, level: float) -> np.ndarray:
    """The fractional index at which each ray (..., step) first goes below `level`; its last if it never does."""
    is_dark = rays < level
    first = is_dark.argmax(-1)[..., None]
    inside, outside = (np.take_along_axis(rays, index, -1) for index in ((first - 1).clip(0), first))
    place = (first - (level - outside) / np.maximum(inside - outside, 1e-9)).clip(0)[..., 0]
    return np.where(is_dark.any(-1), place, rays.shape[-1] - 1)


def _convex(radii: np.ndarray) -> np.ndarray:
    """The hull of each ring (ring, angle), by way of its support function."""
    support = (radii[:, None] * _COSINES).max(-1)
    return np.where(_COSINES > 0.1, support[:, None] / _COSINES.clip(0.1), np.inf).min(-1)


def _smoothed(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    total, weight = (ndimage.gaussian_filter1d(x, 2.5, axis=0) for x in (values * weights[:, None], weights))
    return total / (weight[:, None] + 1e-9)


def _valve_mm(heights_mm: np.ndarray, reach_mm: np.ndarray, radii_mm: np.ndarray) -> float:
    """Above the middle: the first waist, or where the cavity closes, or where its wall has gone on most sides."""
    middle = len(heights_mm) // 2
    width = ndimage.gaussian_filter1d(np.median(np.maximum(reach_mm, 0.9 * radii_mm), 1), 1.2)
    widest = np.maximum.accumulate(np.where(np.arange(len(width)) < middle - 8, 0, width))
    slope = np.gradient(width, heights_mm)
    is_waist = (width < 0.88 * widest) & (slope > -0.12)
    is_open = (reach_mm > 1.6 * width[middle - 6 : middle + 6].max()).mean(1) > 0.45
    ends = (is_waist | is_open | (width <= _CLOSED * widest))[middle:]
    end = middle + ends.argmax() if ends.any() else -1
    return float(heights_mm[end - _WAIST_RINGS * is_waist[end]])
