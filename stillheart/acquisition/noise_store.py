"""Noise measurements, kept by measurement id for the scans that depend on them."""

import contextlib
import hashlib
import json
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stillheart.errors import StillheartError
from stillheart.storage import write_whole

FORMAT_VERSION = 1
GADGETRON_PREFIX = "GadgetronNoiseCovarianceMatrix_"


@dataclass
class NoiseMeasurement:
    covariance: np.ndarray
    """(coil, coil): the mean of n n^H, with the sign that the scanner sent."""
    dwell_us: float
    coil_names: list[str]


class NoiseStore:
    """One JSON file a measurement, named by a hash so that no id can choose a path."""

    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / "noise"

    def save(self, measurement_id: str, noise: NoiseMeasurement) -> None:
        record = {
            "format_version": FORMAT_VERSION,
            "measurement_id": measurement_id,
            "dwell_us": noise.dwell_us,
            "coil_names": noise.coil_names,
            "covariance_real": noise.covariance.real.tolist(),
            "covariance_imaginary": noise.covariance.imag.tolist(),
        }
        write_whole(self._path(measurement_id), json.dumps(record).encode(), flush=True)

    def copy_to(self, state_dir: Path) -> None:
        if self._folder.is_dir():
            shutil.copytree(self._folder, NoiseStore(state_dir)._folder, dirs_exist_ok=True)

    def load(self, measurement_id: str) -> NoiseMeasurement | None:
        try:
            record = json.loads(self._path(measurement_id).read_bytes())
            if record["format_version"] > FORMAT_VERSION:
                raise StillheartError("the stored noise measurement was written by a newer Stillheart")
            covariance = np.array(record["covariance_real"]) + 1j * np.array(record["covariance_imaginary"])
            return NoiseMeasurement(covariance, record["dwell_us"], record["coil_names"])
        except (OSError, ValueError, KeyError):
            return None

    def recent(self, age_s: float) -> list[str]:
        """The ids of those stored within `age_s`. A record need not hold its id, and is then left out."""
        found = []
        for path in self._folder.glob("*.json"):
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                if time.time() - path.stat().st_mtime <= age_s:
                    found.append(str(json.loads(path.read_bytes())["measurement_id"]))
        return sorted(found)

    def _path(self, measurement_id: str) -> Path:
        return self._folder / f"{hashlib.sha256(measurement_id.encode()).hexdigest()[:32]}.json"
