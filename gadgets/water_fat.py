"""Water and fat from a free-running scan with two or more echoes."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.chain import Context, Items, PassesParts, Plan, Plot, Scan, Selection, Volume
from stillheart.encoding.effects.off_resonance import off_resonance
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Spokes
from stillheart.findings import causes
from stillheart.priors import LogVariation
from stillheart.recon.calibration import non_cartesian_maps
from stillheart.recon.outside.surroundings import MATRIX, Surroundings
from stillheart.recon.water_fat import separability, separate
from stillheart.solvers.fista import fista

_LEAST_SEPARABILITY = 0.15  # below it, noise grows more than 2.5-fold
_LEAST_BLUR_VOXELS = 0.1
_HEART_MM = 40.0


class WaterFat(PassesParts):
    """Solve every echo with the first one's motion and coil maps, and send the series Water and Fat.

    The selection is passed on first, so that the first echo's image is not held up. With one echo it does nothing.
    """

    consumes = (Selection,)
    produces = (Selection, Volume)

    enabled: bool = True
    """With false, later echoes are ignored."""
    echo_times_ms: list[float] = Field([])
    """The time of each echo. By default the header's."""
    larmor_mhz: float | None = Field(None, gt=0)
    """The scanner's frequency. By default the header's."""
    weight: float = Field(0.2, ge=0)
    """The prior's weight on each echo, in units of its noise."""
    iterations: int = Field(10, ge=1, le=1000)
    """How many FISTA iterations are run for each echo."""

    def for_a_part(self) -> "WaterFat":
        return self.model_copy(update={"enabled": False})

    def plan(self, plan: Plan) -> None:
        if self.enabled and (echoes := plan.header.encodings[0].count("contrast")) > 1:
            plan.use(1.8 * plan.data_bytes * plan.selected + plan.volume_bytes * (3 * plan.coils + 14 + 6 * echoes))

    def handle(self, selection: Selection, context: Context) -> Items:
        yield selection
        scan = selection.scan
        if not (self.enabled and scan.echoes):
            return
        times_s = np.array(self.echo_times_ms or context.header.numbers("sequenceParameters/TE")) / 1000
        larmor_mhz = self.larmor_mhz or context.header.larmor_hz / 1e6
        times_s = times_s[: 1 + len(scan.echoes)]
        if len(np.unique(times_s)) <= len(scan.echoes) or not larmor_mhz:
            context.report(
                causes.WITHHELD,
                "water and fat are not separated: the header lacks the echo times or the frequency; "
                "water_fat.echo_times_ms and water_fat.larmor_mhz settle it",
            )
        elif separability(times_s, larmor_mhz) < _LEAST_SEPARABILITY:
            context.report(
                causes.WITHHELD,
                "water and fat are not separated: they have much the same phase to each other in every echo",
            )
        else:
            yield from self._separated(selection.at_rest(), times_s, larmor_mhz, context)

    def _separated(self, selection: Selection, times_s: np.ndarray, larmor_mhz: float, context: Context) -> Items:
        scan, geometry = selection.scan, selection.scan.geometry
        echoes = [selection, *(_of_echo(selection, echo) for echo in scan.echoes)]
        maps = non_cartesian_maps(selection.samples(geometry.voxel_mm.max() * 2), "adaptive")
        heart_mm = scan.gating.travel.heart.centre_mm if scan.gating and scan.gating.travel else np.zeros(3)
        images = np.array([self._solved(echo.samples(), maps, None) for echo in echoes])
        found = separate(images, times_s, larmor_mhz, geometry.voxel_mm, heart_mm)
        middle = np.rint(heart_mm / geometry.voxel_mm).astype(int)[::-1] + np.array(geometry.shape) // 2
        reach = np.ceil(_HEART_MM / geometry.voxel_mm[::-1]).astype(int)
        heart_hz = float(np.median(found.field_hz[tuple(map(slice, (middle - reach).clip(0), middle + reach))]))
        dwell_s, fat_hz = float(scan.heads["sample_time_us"][0]) / 1e6, -3.4 * larmor_mhz
        if isinstance(scan.k, Spokes) and abs(fat_hz) * dwell_s * scan.data.shape[1] > _LEAST_BLUR_VOXELS:
            for n, echo in enumerate(echoes):
                signed_s = -dwell_s if n in context.acquisition.reversed_echoes else dwell_s
                samples = _on_resonance(echo.samples(), maps, found.fat_at(n, times_s[n]), heart_hz, fat_hz, signed_s)
                images[n] = self._solved(samples, maps, images[n])
            found = separate(images, times_s, larmor_mhz, geometry.voxel_mm, heart_mm)
        plane = found.field_hz[middle[0].clip(0, geometry.shape[0] - 1), ::-1]
        context.record(Plot("Field map", picture=plane, colour_label="Hz"), heart_off_resonance_hz=round(heart_hz))
        context.say(f"{len(echoes)} echoes; the heart is {heart_hz:+.0f} Hz off resonance")
        for word, pixels in (("Water", found.water), ("Fat", found.fat)):
            volume = replace(selection, words=(word, *selection.words[1:])).volume(pixels)
            yield replace(volume, role="fat") if pixels is found.fat else volume

    def _solved(self, samples: Samples, maps: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        unit = (term := samples.data_term(maps)).normalise(samples.noise_level())
        iterations, start = (self.iterations, None) if start is None else (self.iterations // 2 + 1, start / unit)
        return fista(term, LogVariation(self.weight), iterations, start).image * unit


def _of_echo(selection: Selection, echo: Scan) -> Selection:
    """The same readouts and motion. The body beyond the field of view has another phase in each echo."""
    scan = replace(selection.scan, data=echo.data, trajectory=echo.trajectory, echoes=())
    later = replace(selection, scan=scan, surroundings=None)
    if selection.surroundings:
        later.surroundings = Surroundings.of(later.whole_beats().samples(max(scan.geometry.fov_mm) / MATRIX))
    return later


def _on_resonance(
    samples: Samples, maps: np.ndarray, fat: np.ndarray, heart_hz: float, fat_hz: float, dwell_s: float
) -> Samples:
    """With the heart's own frequency as a term, and with the `fat` image's signal moved to water's frequency."""
    spokes = samples.trajectory
    assert isinstance(spokes, Spokes)
    of_heart, of_fat = (off_resonance(spokes, samples.voxel_mm, hertz, dwell_s) for hertz in (heart_hz, fat_hz))
    samples = replace(samples, effects=(*samples.effects, of_heart))
    model = samples.model(maps)
    model.with_effects(of_fat).forward(-fat, model.forward(fat, samples.data))
    return samples
