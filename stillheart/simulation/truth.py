"""What a simulated scan should look like, and the file that records it."""

import functools
import io
import json
from pathlib import Path

import numpy as np

from stillheart.destination import Destination
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.fourier import frequencies, to_image
from stillheart.errors import StillheartError
from stillheart.kernels.axis_matrix import regrid
from stillheart.mrd.geometry import Geometry
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

_ROUND_AXES = {"free_running": 3, "spiral_stack": 2, "inav": 0, "nav_gated": 0}


class Truth:
    """Noise-free, fully sampled images within the k-space that the sequence covers."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.geometry, self.anatomy = simulation, simulation.geometry, simulation.anatomy

    def image(self, contraction: float, inspiration: float = 0.0) -> np.ndarray:
        """(z, y, x) float32, with the shading that a whitened root sum of squares has.

        A negative `contraction` gives the heart as it ejects, and a positive one as it fills.
        """
        (depth, height, width), geometry = self.geometry.shape, self.geometry
        k = np.stack(np.meshgrid(*map(frequencies, geometry.shape), indexing="ij")[::-1], -1)
        covered = np.linalg.norm(k[..., : _ROUND_AXES[self.simulation.protocol.sequence]], axis=-1) <= 0.5
        k_per_mm = (k / geometry.voxel_mm.astype(np.float32)).reshape(depth, height * width, 3) @ geometry.directions
        kspace = self.simulation.patient.true_kspace(k_per_mm, contraction, inspiration)
        kspace = kspace.reshape(geometry.shape) * covered
        return np.abs(to_image(kspace, (0, 1, 2))) * self._shading / np.float32(geometry.voxel_mm.prod())

    @functools.cached_property
    def _shading(self) -> np.ndarray:
        coarse = Geometry((32, 32, 32), self.geometry.fov_mm, directions=self.geometry.directions)
        coils = self.simulation.coils
        points = coarse.to_patient(np.moveaxis(np.indices(coarse.shape)[::-1], 0, -1))
        whitening = np.linalg.inv(np.linalg.cholesky(coils.noise_covariance))
        if not self.simulation.protocol.noise:
            whitening = np.eye(len(whitening))
        return regrid(root_sum_of_squares(coils.sensitivities(points) @ whitening.T), self.geometry.shape)

    def save(self, path: Path, overwrite: bool = False) -> None:
        """Another simulation's file is replaced only with `overwrite`."""
        path = Path(path if str(path).endswith(".npz") else f"{path}.npz")
        with Destination(path, self.simulation.identity, overwrite) as destination:
            destination.write(path, self.as_archive())

    def as_archive(self) -> bytes:
        """A NumPy archive with the recipe, the motion, the coronaries and the mid-diastolic end-expiratory image."""
        simulation, subject = self.simulation, self.simulation.subject
        recipe = {"subject": subject.model_dump(mode="json"), "protocol": simulation.protocol.model_dump(mode="json")}
        coronaries = self.anatomy.coronaries_mm(subject.plateau)
        archive = io.BytesIO()
        np.savez(
            archive,
            recipe=json.dumps(recipe),
            image=self.image(subject.plateau),
            times_s=simulation.times_s,
            contraction=simulation.contraction,
            inspiration=simulation.inspiration,
            r_waves_s=subject.r_waves_s[subject.r_waves_s < simulation.times_s[-1] + 2],
            right_coronary_mm=coronaries.get("right", np.zeros((0, 3))),
            left_coronary_mm=coronaries.get("left", np.zeros((0, 3))),
        )
        return archive.getvalue()

    @classmethod
    def load(cls, path: Path) -> "Truth":
        try:
            with np.load(path) as archive:
                recipe = json.loads(str(archive["recipe"]))
            return cls(
                Simulation(Subject(**{"heart": "ellipsoids"} | recipe["subject"]), Protocol(**recipe["protocol"]))
            )
        except (OSError, ValueError, KeyError, TypeError):
            raise StillheartError(
                f"{path} is not a truth file; `stillheart simulate` writes one beside each scan"
            ) from None


def truth_path(scan_path: Path) -> Path:
    return scan_path.with_suffix(".truth.npz")
