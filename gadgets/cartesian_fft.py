"""Plain reconstruction of Cartesian data."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from stillheart.chain import CoilImages, Context, Gadget, Items, Plan, Selection, StillheartError
from stillheart.chain.coverage import record_coverage
from stillheart.encoding.cartesian import LineProfiles
from stillheart.findings import causes
from stillheart.recon.cartesian.grappa import Grappa, Lattice
from stillheart.recon.cartesian.noise_maps import g_factor, noise_unit
from stillheart.recon.cartesian.partial_fourier import pocs
from stillheart.recon.cartesian.unfolding import unfolded

_KEPT_KERNELS = 16  # slices that take turns


@dataclass
class _Calibrated:
    grappa: Grappa
    g_factor: np.ndarray | None


class CartesianFft(Gadget):
    """Average repeated lines, remove oversampling and transform. Skipped lines are filled by GRAPPA, or else SENSE."""

    consumes = (Selection,)
    produces = (CoilImages,)
    for_cartesian = True

    unfold: bool = True
    """Unfold an accelerated scan that has calibration lines."""
    method: Literal["auto", "sense"] = "auto"
    """By default GRAPPA where lines are skipped regularly. SENSE cannot unfold a body wider than the field of view."""
    iterations: int = Field(30, ge=1, le=1000)
    """How many iterations of conjugate gradients SENSE runs."""
    partial_fourier: Literal["pocs", "zero_fill"] = "pocs"
    """What fills the side of k-space that partial Fourier or an asymmetric echo leaves out."""
    maps: Literal["none", "g_factor", "snr"] = "none"
    """Further series: the g-factor, or that and the SNR. With `snr`, images are in SNR units and POCS is left out."""

    def plan(self, plan: Plan) -> None:
        if plan.is_cartesian:
            plan.use(2.7 * plan.volume_bytes * plan.coils)

    def process(self, items: Items, context: Context) -> Items:
        kernels: dict[Hashable, _Calibrated] = {}
        for item in items:
            if isinstance(item, Selection) and item.is_cartesian:
                yield from self._transformed(item, context, kernels)
            else:
                yield item

    def _transformed(self, selection: Selection, context: Context, kernels: dict[Hashable, _Calibrated]) -> Items:
        if selection.displacement and selection.displacement.deformation:
            raise StillheartError("cartesian_fft cannot undo a deformation; take a solver such as `sense`")
        samples = selection.samples(lazy=True) if selection.can_be_lazy else selection.samples()
        lines = LineProfiles.for_image(samples)
        skips, made, comments = self.unfold and lines.is_accelerated, 0, list(selection.comments)
        has_own = samples.uses_all and not samples.has_reference_scan
        calibration = lines if not skips else lines.central() if has_own else LineProfiles.for_maps(samples)
        can_unfold, g = skips and calibration.can_calibrate and lines.profiles.shape[2] > 1, None
        if can_unfold and (found := self._calibrated(selection, lines, calibration, kernels)):
            images, made = found.grappa.coil_images(lines), len(found.grappa.missing(lines))
            g = None if found.g_factor is None else g_factor(lines, found.grappa, found.g_factor)
            comments.append("GRAPPA")
        elif can_unfold:
            images = unfolded(lines, calibration, self.iterations, context.acquisition.calibration == "interleaved")
            comments.append("unfolded by SENSE")
        else:
            if skips:
                context.report(
                    causes.ALIASING,
                    "lines are missing and there is no calibration region to unfold them with; expect aliasing",
                )
            images, g = lines.coil_images(), None if skips or self.maps == "none" else np.ones(lines.grid_shape, "f4")
        unitary = noise_unit(samples, lines, made)
        unit = unitary if self.maps == "snr" and g is not None and samples.noise_sigma else None
        if self.maps != "none" and g is None:
            context.report(causes.WITHHELD, "there is no g-factor or SNR map, since GRAPPA could not fill these lines")
        elif self.maps == "snr" and unit is None:
            context.report(causes.WITHHELD, "without a noise measurement there are no SNR units and no SNR map")
        if self.partial_fourier == "pocs" and unit is None and (filled := pocs(images, lines.extents)) is not images:
            images, comments = filled, [*comments, "partial Fourier by POCS"]
        if g is not None:  # interpolation scales a map, as it does an image
            g = np.abs(lines.on_image_grid(g)) / np.abs(lines.on_image_grid(np.ones_like(g))).max()
        selection = replace(selection, comments=tuple(comments))
        yield CoilImages(lines.on_image_grid(images), selection, g, unit, unitary)
        record_coverage(selection, context)

    def _calibrated(
        self, selection: Selection, lines: LineProfiles, calibration: LineProfiles, kernels: dict[Hashable, _Calibrated]
    ) -> _Calibrated | None:
        """The frames of a cine share the first one's kernels, as do images that share a reference scan."""
        if self.method == "sense" or (lattice := Lattice.of(lines)) is None:
            return None
        head = selection.scan.heads[selection.readouts[0]]
        counters = head["idx"][["contrast", "repetition", "set"]].item()
        reference = counters if selection.scan.reference is None else calibration.profiles[:, ::16].tobytes()
        layout = lines.grid_shape, lines.profiles.shape[2], lattice.strides, lattice.shear
        key = int(head["idx"]["slice"]), int(head["encoding_space_ref"]), reference, layout
        if key not in kernels:
            try:
                grappa = Grappa(lattice, calibration)
            except ValueError:
                return None
            kernels[key] = _Calibrated(grappa, None if self.maps == "none" else grappa.g_factor())
            if len(kernels) > _KEPT_KERNELS:
                del kernels[next(iter(kernels))]
        kernels[key].grappa.lattice = lattice  # interleaved frames differ in its origin alone
        return kernels[key]
