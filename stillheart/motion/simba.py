"""Similarity-based angiography. Heerfordt et al., Magn Reson Med 2021;86:213."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA

from stillheart.compute import in_parallel
from stillheart.motion.components import harmonics, unexplained

_HARMONICS = 8
_EXPIRATORY = 0.25  # of a full breath


@dataclass
class Clustering:
    """Shots sorted into clusters by their similarity."""

    labels: np.ndarray
    """(shot,), numbered by preference: 0 is the cluster to reconstruct."""
    points: np.ndarray
    """(shot, component)."""
    spread: float
    """Mean distance of cluster 0's points from their centre."""

    @property
    def count(self) -> int:
        """How many clusters there are."""
        return int(self.labels.max()) + 1


def choose_reference_coils(projections: np.ndarray, count: int) -> np.ndarray:
    """The coils that see most motion, against their own noise, in the middle of the field of view.

    projections: (shot, coil, position) magnitudes, twofold oversampled. The covariance of consecutive shots
    measures motion, because noise and the eddy currents of golden-angle steps do not repeat between them.
    """
    size = projections.shape[2]
    edges = np.diff(projections[:, :, size * 5 // 16 : size * 11 // 16], axis=2)
    edges -= edges.mean(0)
    motion = np.einsum("scp,scp->c", edges[1:], edges[:-1])
    rest = np.einsum("scp,scp->c", edges, edges) - motion
    return np.sort(np.argsort(-motion / np.maximum(rest, np.finfo(np.float32).tiny), kind="stable")[:count])


def similarity_points(
    projections: np.ndarray, components: int = 20, skipped: int = 1, azimuth: np.ndarray | None = None,
    trends: np.ndarray | None = None,
) -> np.ndarray:  # fmt: skip
    """Principal components (shot, components - skipped) of the standardised gradients of (shot, coil, position).

    What harmonics of `azimuth` (shot,) or `trends` (shot, n) explain is left out, and then no component is skipped.
    """
    gradients = np.diff(projections, axis=2)
    gradients -= gradients.mean(2, keepdims=True)
    gradients /= np.maximum(gradients.std(2, keepdims=True), np.finfo(np.float32).tiny)
    vectors = gradients.reshape(len(gradients), -1)
    if azimuth is not None or trends is not None:
        waves = np.hstack(
            ([] if azimuth is None else [harmonics(azimuth, _HARMONICS)]) + ([] if trends is None else [trends])
        )
        # Eddy currents act on the body as it lies, so their effect changes with the breath, the first component.
        breath = PCA(1, svd_solver="randomized", random_state=0).fit_transform(unexplained(vectors, waves))
        breath /= breath.std() or 1
        vectors, skipped = unexplained(vectors, np.hstack([waves, waves * breath, waves * breath**2])), 0
    analysis = PCA(min(components, *vectors.shape), svd_solver="randomized", random_state=0)
    with np.errstate(invalid="ignore"):  # identical shots have no variance to explain
        return analysis.fit_transform(vectors)[:, skipped:]


def is_lopsided(azimuth: np.ndarray, chosen: np.ndarray) -> bool:
    """Whether the `chosen` shots bunch in some directions, as neither breath nor beat would make them."""
    waves = np.exp(1j * np.outer(azimuth, np.arange(1, _HARMONICS + 1)))
    return bool(np.abs(waves[chosen].mean(0) - waves.mean(0)).max() > max(0.2, 2.5 / np.sqrt(chosen.sum())))


def cluster(
    points: np.ndarray, counts: Sequence[int] = range(10, 15), breathing: np.ndarray | None = None
) -> Clustering:
    """k-means++ for each k in `counts`; the k that minimises mean |s - mu| over its largest cluster wins.

    With `breathing` (shot,), 0 at end-expiration and 1 at inspiration, expiratory clusters rank before all others.
    """

    def attempt(count: int) -> Clustering:
        labels = KMeans(count, n_init=4, random_state=0).fit_predict(points)
        sizes = np.bincount(labels, minlength=count)
        inspiratory = np.zeros(count, bool)
        if breathing is not None:
            position = np.bincount(labels, breathing, count) / sizes.clip(1)
            inspiratory = position > max(_EXPIRATORY, position.min())
        labels = np.argsort(np.lexsort((-sizes, inspiratory)))[labels]
        chosen = points[labels == labels.min()]
        return Clustering(labels - labels.min(), points, float(np.linalg.norm(chosen - chosen.mean(0), axis=1).mean()))

    return min(in_parallel(attempt, counts), key=lambda clustering: clustering.spread)
