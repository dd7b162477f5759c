"""Plain reconstruction of Cartesian data."""

from dataclasses import replace
from typing import Literal

from pydantic import Field

from stillheart.chain import CoilImages, Context, Gadget, Items, Plan, Selection
from stillheart.chain.coverage import record_coverage
from stillheart.encoding.cartesian import LineProfiles
from stillheart.recon.partial_fourier import pocs
from stillheart.recon.unfolding import unfolded


class CartesianFft(Gadget):
    """Average repeated lines, remove oversampling and transform. Skipped lines are unfolded by SENSE."""

    consumes = (Selection,)
    produces = (CoilImages,)

    unfold: bool = True
    """Unfold an accelerated scan that has calibration lines."""
    iterations: int = Field(30, ge=1, le=1000)
    """Of conjugate gradients, when unfolding."""
    partial_fourier: Literal["pocs", "zero_fill"] = "pocs"
    """What fills the side of k-space that partial Fourier or an asymmetric echo leaves out."""

    def plan(self, plan: Plan) -> None:
        if plan.is_cartesian:
            plan.use(3.6 * plan.volume_bytes * plan.coils)

    def handle(self, selection: Selection, context: Context) -> Items:
        if not selection.is_cartesian:
            yield selection
            return
        if selection.displacement and selection.displacement.deformation:
            context.warn("an FFT undoes only the heart's translation; a solver such as `sense` takes the deformation")
        lines, calibration = LineProfiles.for_image_and_maps(selection.samples())
        if self.unfold and lines.is_accelerated and calibration.can_calibrate and lines.profiles.shape[2] > 1:
            images = unfolded(lines, calibration, self.iterations, context.acquisition.calibration == "interleaved")
            selection = replace(selection, comments=(*selection.comments, "unfolded by SENSE"))
        else:
            if self.unfold and lines.is_accelerated:
                context.warn(
                    "lines are missing and there is no calibration region to unfold them with; expect aliasing"
                )
            images = lines.coil_images()
        if self.partial_fourier == "pocs" and (filled := pocs(images, lines.extents)) is not images:
            images, selection = filled, replace(selection, comments=(*selection.comments, "partial Fourier by POCS"))
        yield CoilImages(lines.on_image_grid(images), selection)
        record_coverage(selection, context)
