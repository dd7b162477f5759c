"""`stillheart.chain.sampling` of the first release, forwarded to `stillheart.acquisition`."""

from collections.abc import Callable

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Acquisition, Receiver
from stillheart.acquisition.spaces import repaired_space
from stillheart.acquisition.trajectories.lines import place_lines
from stillheart.encoding.trajectory import CartesianLines
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import EncodingSpace

Warn = Callable[[str], None]


def with_known_fov(space: EncodingSpace, warn: Warn) -> EncodingSpace:
    return repaired_space(space, None, lambda correction: warn(str(correction)))


def cartesian_sampling(heads: np.ndarray, space: EncodingSpace, warn: Warn) -> tuple[CartesianLines, Geometry]:
    spaces, unknown = [space] * (int(heads["encoding_space_ref"].max()) + 1), np.zeros((len(heads), 1))
    acquisition = Acquisition("cartesian", spaces, Receiver([], "", "", 1), 0, "embedded", (1, 1), 1)
    return place_lines(heads, unknown[:, 0], unknown, acquisition, Choices(), lambda found: warn(str(found)))[:2]
