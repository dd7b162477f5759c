"""What an operator can settle, where the data cannot or the inference is wrong."""

import re
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, field_validator

from stillheart.acquisition.trajectories.units import Unit
from stillheart.encoding.trajectory import PolarLaw


class Choices(BaseModel):
    """These are the parameters of the `trajectory` step. They hold from the first readout, wherever that step is."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)

    kind: Literal["auto", "cartesian", "radial"] = "auto"
    """Whether readouts lie on a grid or pass through the centre, whatever the header says."""
    signal_sign: Literal["auto", "minus", "plus"] = "auto"
    """Of the exponent in exp(2 pi i k.r). By default plus for Siemens. The wrong one mirrors the image."""
    axes: str = "x,y,z"
    """The image axes along which a non-Cartesian trajectory's kx, ky and kz run, such as `y,-x,z`."""
    unit: Unit | Literal["auto"] = "auto"
    """Of a trajectory that was sent."""
    third_column: Literal["auto", "kz", "weights"] = "auto"
    """What a sent trajectory's third column holds. Density weights are ignored, and computed anew."""
    shots: int | None = Field(None, ge=1)
    """Planned shots of a phyllotaxis. By default found from the readouts."""
    spokes_per_shot: int | None = Field(None, ge=2)
    """With the superior-inferior spoke. By default from idx.segment, else from how the readouts repeat."""
    pattern: PolarLaw | Literal["auto"] = "auto"
    """The formula for a phyllotaxis's polar angle. By default found from the readouts."""
    gradient_delay_samples: float = Field(0, ge=-10, le=10)
    """How far the readout gradients lag behind sampling."""
    line_order: Literal["auto", "ascending", "descending"] = "auto"
    """Of the lines of a 2D Cartesian scan whose counters are all 0."""
    matrix: tuple[PositiveInt, PositiveInt, PositiveInt] | None = None
    """Of the image, in place of the header's."""
    fov_mm: tuple[PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    """Of the image, in place of the header's. The encoded field of view keeps its ratio to it."""
    pilot_tone: Literal["auto", "keep"] = "auto"
    """By default a Pilot Tone is looked for, and removed from the readouts."""
    mend_faults: bool = True
    """Mend clipping, a failed coil, radio interference and the pulses' phase, where the readouts show them."""
    stopped_early: bool = False
    """Take a scan with fewer readouts than its `--sequence`. One whose header has that file's signature always is."""
    shift_to_position: Literal["none", "in_plane", "all"] = "none"
    """For non-Cartesian data that their writer left centred on the isocentre: along which axes to move them."""

    @field_validator("axes", mode="before")
    @classmethod
    def _three_axes(cls, value: object) -> str:
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        names = re.split(r"[\s,]+", text.strip().lower().replace("+", ""))
        if sorted(name.removeprefix("-") for name in names) != ["x", "y", "z"]:
            raise ValueError("name x, y and z once each, with any signs, as in y,-x,z")
        return ",".join(names)

    @property
    def axes_matrix(self) -> np.ndarray:
        """(3, 3): k @ this is along the image's x, y, z."""
        return np.array([np.eye(3)["xyz".index(name[-1])] * (-1) ** (name[0] == "-") for name in self.axes.split(",")])
