"""The size of a job, estimated from the header before it runs."""

import math
from dataclasses import dataclass, field

from stillheart.errors import StillheartError
from stillheart.mrd.header import Header

COMPLEX_BYTES = 8
_PROCESS_BYTES = 400_000_000
_USUAL_SPOKES_PER_SHOT = 22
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

    @classmethod
    def of(cls, header: Header, allowed_bytes: int) -> "Plan":
        space = header.encodings[0]
        is_cartesian = space.trajectory == "cartesian"
        lines = space.count("kspace_encoding_step_1") * space.count("kspace_encoding_step_2")
        if not is_cartesian and space.count("kspace_encoding_step_2") == 1:  # step 1 wraps in long radial scans
            lines = max(lines, space.count("segment") * _USUAL_SPOKES_PER_SHOT)
        images = math.prod(space.count(name) for name in ("slice", "contrast", "phase", "repetition", "set", "average"))
        coils = int(header.number("acquisitionSystemInformation/receiverChannels")) or 1
        return cls(
            header,
            lines * images,
            (_USUAL_SPIRAL_LENGTH if space.trajectory == "spiral" else 2) * space.recon.matrix[0],
            coils,
            math.prod(space.recon.matrix),
            is_cartesian,
            allowed_bytes,
        )

    @property
    def data_bytes(self) -> int:
        return self.readouts * self.samples * self.coils * COMPLEX_BYTES

    @property
    def volume_bytes(self) -> int:
        """Of one complex image."""
        return self.voxels * COMPLEX_BYTES

    @property
    def peak_bytes(self) -> int:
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
