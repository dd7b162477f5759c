"""Running the two learned models, which docs/models.md describes."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from stillheart.compute import in_parallel
from stillheart.errors import StillheartError

SLICE_PIXEL_MM, VOLUME_VOXEL_MM = 1.8, 3.6
SIDE_STEP = 16
_MODELS = Path(__file__).parent / "models"
_PIXELS_AT_ONCE = 60_000


def slice_probabilities(slices: np.ndarray, model: str = "") -> np.ndarray:
    """(n, y, x, 4): the probabilities of the first four `Part`s, for magnitudes (n, y, x) at `SLICE_PIXEL_MM`."""
    return _odds(model or str(_MODELS / "slices.onnx"), slices, 4)


def volume_probabilities(volumes: np.ndarray) -> np.ndarray:
    """(n, z, y, x, 9): those of every `Part`, for magnitudes (n, z, y, x) at `VOLUME_VOXEL_MM` on LPS axes."""
    return _odds(str(_MODELS / "volumes.onnx"), volumes, 9)


def _odds(path: str, images: np.ndarray, classes: int) -> np.ndarray:
    session, step = load(path), max(_PIXELS_AT_ONCE // images[0].size, 1)
    images = (images / (np.abs(images).mean() or 1)).astype(np.float32)[:, None]

    def run(start: int) -> np.ndarray:
        part = np.ascontiguousarray(images[start : start + step])
        try:
            logits = session.run(None, {session.get_inputs()[0].name: part})[0]
        except Exception as error:  # the runtime has no one class for these
            raise StillheartError(f"the model {path} cannot take images of {part.shape}: {error}") from None
        if logits.shape != (len(part), classes, *part.shape[2:]):
            raise StillheartError(f"the model {path} gives {logits.shape} for {part.shape}, and not {classes} classes")
        return np.moveaxis(special.softmax(logits, 1), 1, -1)

    return np.concatenate(in_parallel(run, range(0, len(images), step)))


@functools.cache
def load(path: str) -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # in case the host program imported it before us
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # our own pool shares out the images
    options.log_severity_level = 4
    try:
        return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    except Exception:  # its words may quote the file
        raise StillheartError(f"{path} is not an ONNX model that can be read") from None
