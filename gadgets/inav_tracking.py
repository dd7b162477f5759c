"""Following the heart in the image navigators."""

from dataclasses import dataclass, field, replace

import numpy as np

from stillheart.acquisition.trajectories.lines import place_navigator
from stillheart.chain import Context, Gadget, Items, Plan, Plot, Readouts, StillheartError
from stillheart.chain.ahead import Tracked
from stillheart.compute import in_parallel
from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.fourier import resize, to_image, to_kspace
from stillheart.encoding.samples import Samples
from stillheart.motion.breathing.inav import (
    BeatShifts,
    Tracker,
    end_expiratory,
    find_template,
    helpful_shares,
    travel_map_mm,
)
from stillheart.mrd.geometry import Geometry

_PIXEL_MM = (4.0, 1.5)  # across and along the readout; finer only slows the search
_TEMPLATE_BEATS = 60  # about fifteen breaths, after which each beat is tracked as it comes
_USUAL_ACCELERATION = 5  # no header states it; a server finds more memory for a scan that needs it


class InavTracking(Gadget):
    """Reconstruct each beat's navigator as it arrives, and find the heart's shift in it by template matching."""

    consumes = (Readouts,)
    produces = (Readouts, BeatShifts)

    template_mm: tuple[float, float, float, float] | None = None
    """From and to along the navigator's readout, then across it, measured from its centre. By default it is found."""

    def plan(self, plan: Plan) -> None:
        plan.require(cartesian=True, what="this chain is for image-navigated Cartesian scans")
        plan.readouts //= _USUAL_ACCELERATION

    def process(self, items: Items, context: Context) -> Items:
        images: list[np.ndarray] = []
        first_readouts: list[int] = []
        lines: list[Readouts] = []
        geometry, follower, seen = None, None, 0
        for item in items:
            if isinstance(item, Readouts) and item.is_navigator:
                lines.append(item)
                continue
            if isinstance(item, Readouts) and item.is_imaging:
                if lines:
                    image, geometry = _navigator(lines, context)
                    images.append(image)
                    first_readouts.append(seen)
                    lines = []
                    if len(images) >= _TEMPLATE_BEATS:
                        follower = follower or self._follower(np.array(images), geometry, context)
                        yield Tracked(follower.shifts(images, first_readouts))
                seen += len(item)
            yield item
        if geometry is None or len(images) < 2:
            raise StillheartError(
                "this scan has no image navigators (readouts with flag 23) before its beats; "
                "`nav_rejected` takes navigator-gated scans, and `default` any Cartesian scan"
            )
        yield (follower or self._follower(np.array(images), geometry, context)).shifts(images, first_readouts)

    def _follower(self, images: np.ndarray, geometry: Geometry, context: Context) -> "_Follower":
        pixel_mm = geometry.voxel_mm[1::-1]
        travel_mm = travel_map_mm(images, pixel_mm)
        if self.template_mm is None:
            template_mm = find_template(np.median(images, axis=0), travel_mm, pixel_mm)
        else:
            template_mm = np.sort(np.reshape(self.template_mm, (2, 2))[::-1])
            half_mm = np.array(geometry.fov_mm[1::-1])[:, None] / 2
            if (np.ptp(template_mm.clip(-half_mm, half_mm), axis=1) < 3 * pixel_mm).any():
                raise StillheartError("inav_tracking.template_mm is outside the navigator, or under three pixels wide")
        # The beat most like all others lies where the heart dwells, which makes it the best template.
        reference = images[np.abs(images - np.median(images, axis=0)).sum((1, 2)).argmin()]
        (y0, y1), (x0, x1) = template_mm
        half_x, half_y = np.array(geometry.fov_mm[:2]) / 2
        box = {"template": (np.array([y0, y1, y1, y0, y0]), np.array([x0, x0, x1, x1, x0]))}
        picture = Plot("Navigator", "across (mm)", "along the readout (mm)", box, picture=reference.T)
        context.record(
            replace(picture, extent=(-half_y, half_y, -half_x, half_x)), template_mm=template_mm[::-1].ravel().round(1)
        )
        return _Follower(Tracker(reference, template_mm, pixel_mm, travel_mm), template_mm, geometry)


@dataclass
class _Follower:
    tracker: Tracker
    template_mm: np.ndarray
    geometry: Geometry
    matches: list[tuple[float, float, float]] = field(default_factory=list)
    shares: np.ndarray | None = None

    def shifts(self, images: list[np.ndarray], first_readouts: list[int]) -> BeatShifts:
        """Match the navigators that are new, and return all beats' shifts."""
        self.matches += in_parallel(self.tracker.match, images[len(self.matches) :])
        found, axes = np.array(self.matches), self.geometry.directions[1::-1]
        is_expired = end_expiratory(found[:, :2] @ axes[:, 2])
        in_plane_mm = found[:, :2] - found[is_expired, :2].mean(0)
        # Across the readout it is so coarse that inflow passes for motion. Only what follows the breath counts.
        in_plane_mm[:, 0] = in_plane_mm[:, 1:] @ np.linalg.lstsq(in_plane_mm[:, 1:], in_plane_mm[:, 0])[0]
        if self.shares is None:
            pixel_mm = self.geometry.voxel_mm[1::-1]
            self.shares = helpful_shares(np.array(images), in_plane_mm, is_expired, self.template_mm, pixel_mm)
        corners_mm = self.geometry.position_mm + self.template_mm.T @ axes
        return BeatShifts(
            np.array(first_readouts), in_plane_mm @ axes, found[:, 2], self.geometry.directions[2], corners_mm,
            self.shares @ axes**2,
        )  # fmt: skip


def _navigator(batches: list[Readouts], context: Context) -> tuple[np.ndarray, Geometry]:
    """The magnitude (y, x) of the last navigator among these lines; earlier ones belong to dummy beats."""
    heads, data = np.concatenate([b.heads for b in batches]), np.concatenate([b.data for b in batches])
    steps = heads["idx"]["kspace_encode_step_1"]
    last = len(steps) - len(np.unique(steps))
    if len(steps) - last < 4:
        raise StillheartError(
            "the navigators are single lines or unlabelled, not images; `nav_rejected` takes navigator-gated scans"
        )
    lines, geometry = place_navigator(heads[last:], context.acquisition, context.correct)
    profiles = LineProfiles.of(Samples(data[last:].transpose(0, 2, 1), lines, geometry.shape, geometry.voxel_mm))
    kspace = to_kspace(profiles.on_image_grid(profiles.coil_images()).sum(0), (0, 1))
    kspace *= np.hamming(len(kspace) + 2)[1:-1, None, None].astype(np.float32)
    shape = [round(fov / mm) for fov, mm in zip(geometry.fov_mm[1::-1], _PIXEL_MM, strict=True)]
    image = root_sum_of_squares(to_image(resize(kspace, shape), (0, 1)))
    return image, replace(geometry, matrix=(shape[1], shape[0], 1)).placed_like(heads[-1])
