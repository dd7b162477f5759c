"""The size of a job, estimated from the header and the first readouts."""

import math
from dataclasses import dataclass, field

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Acquisition
from stillheart.acquisition.inference import describe_header
from stillheart.acquisition.trajectories.pattern import stated_shot_counts
from stillheart.errors import StillheartError
from stillheart.mrd.header import EncodingSpace, Header

COMPLEX_BYTES = 8
BUFFER_BYTES = 100_000_000  # what gridding and the solvers were measured to need beyond their arrays, at any matrix
_PROCESS_BYTES = 230_000_000
_USUAL_SPOKES_PER_SHOT, _USUAL_SHOTS = 22, 6000
_USUAL_SPIRAL_LENGTH = 4  # samples for each voxel across; no header gives it


@dataclass
class Plan:
    """Each gadget in turn reads the sizes, changes those that it will change, and declares its memory."""

    header: Header
    readouts: int
    samples: int
    coils: int
    voxels: int
    is_cartesian: bool
    allowed_bytes: int
    selected: float = 1.0
    """The share of the readouts that go into one image."""
    volumes: int = 1
    held_bytes: int = _PROCESS_BYTES
    """Kept until the chain ends."""
    working_bytes: int = 0
    """The most that one step needs besides."""
    advice: list[str] = field(default_factory=list)
    """What would lower the memory."""
    acquisition: Acquisition | None = None
    breaths: int = 1
    """The respiratory bins among `volumes`."""
    layers: int = 1
    """The most regions that breathing moves each in its own way."""
    reserve_bytes: int = 0
    """What of `working_bytes` is sure to be needed in one piece, so that a worker may fetch it during the scan."""

    @classmethod
    def of(cls, header: Header, allowed_bytes: int, acquisition: Acquisition | None = None) -> "Plan":
        """Start a plan from what is known at the scan's first readouts."""
        known = acquisition or describe_header(header, Choices(), lambda _: None)
        space, lines = known.spaces[0], known.planned_readouts
        stated = stated_shot_counts(space.count("segment") - 1)
        if known.pattern and known.spokes_per_shot and known.pattern.shots not in stated:
            lines = min(lines, _USUAL_SHOTS * known.spokes_per_shot)  # so early, the count is little more than a guess
        elif not known.pattern and not known.is_cartesian and space.count("kspace_encoding_step_2") == 1:
            lines = max(lines, min(space.count("segment"), _USUAL_SHOTS) * _USUAL_SPOKES_PER_SHOT)  # step 1 wraps
        elif known.is_cartesian and lines == 1:
            lines = math.prod(space.encoded.matrix[1:])
        images = math.prod(space.count(name) for name in ("slice", "contrast", "phase", "repetition", "set", "average"))
        samples = known.samples or (_USUAL_SPIRAL_LENGTH if known.kind == "spiral" else 2) * space.recon.matrix[0]
        voxels = _cartesian_voxels(space) if known.is_cartesian else math.prod(space.recon.matrix)
        return cls(
            header, lines * images, samples, known.coils, voxels, known.is_cartesian, allowed_bytes, acquisition=known
        )

    @property
    def data_bytes(self) -> int:
        """The size of one image's readouts, with the coils that are left."""
        return self.readouts * self.samples * self.coils * COMPLEX_BYTES

    @property
    def volume_bytes(self) -> int:
        """Of one complex image."""
        return self.voxels * COMPLEX_BYTES

    @property
    def peak_bytes(self) -> int:
        """The most memory that the steps so far will need at once."""
        return self.held_bytes + self.working_bytes

    def use(self, size_bytes: float, advice: str = "") -> None:
        """Declare memory that a step needs while it works."""
        self.working_bytes = max(self.working_bytes, int(size_bytes))
        self.advice += [advice] if advice else []

    def require(self, *, cartesian: bool, what: str) -> None:
        """Refuse a scan of the other kind."""
        if self.is_cartesian != cartesian:
            kind, chains = ("", "`default`") if self.is_cartesian else ("not ", "`default` or `whole_heart`")
            raise StillheartError(
                f"{what}, but this scan is {kind}Cartesian. Try {chains}; `stillheart info FILE` lists all that suit"
            )


def _cartesian_voxels(space: EncodingSpace) -> int:
    """Of the largest grid on the way to the image. Only the readout is cut to size before the transform."""
    padded = np.divide(space.encoded.fov_mm, space.recon.voxel_mm) * (np.array(space.encoded.matrix) > 1)
    sides = np.max([space.encoded.matrix, space.recon.matrix, padded.round()], axis=0)
    return space.recon.matrix[0] * int(sides[1]) * int(sides[2])
