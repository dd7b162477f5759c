"""The numbers that a cardiologist signs, each with its doubt."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from stillheart.anatomy.outlines import Outlines
from stillheart.anatomy.ventricle import extremes_of_binned

_MUSCLE_G_PER_ML = 1.05
_LEAST_BINNED_PHASES = 8
_NINETY_PERCENT = 1.645  # standard deviations
# Standard deviations against experts that remain where all passes agree. docs/methods.md gives their source.
_LEAST_POINTS, _LEAST_SHARES = {"left": 3.5, "right": 5.5}, {"left": 0.09, "right": 0.12, "mass": 0.14}
_WIDEST_POINTS = {"left": 10, "right": 15}  # either way; so large an error would change a patient's class
_WIDEST_MASS_SHARE = 0.4
_SHARP_MM, _POINTS_PER_MM = 2.0, 1.5  # larger voxels blur systole
_UNEQUAL_STROKES = 0.3  # how much of their difference is taken for the right one's error, and not for a leak or a shunt
_NAMES = ("ejection_fraction_percent", "end_diastolic_ml", "end_systolic_ml", "stroke_volume_ml")


@dataclass
class VentricularFunction:
    """A ventricle's volumes at the ends of the beat, and its ejection fraction."""

    end_diastolic_ml: float
    end_systolic_ml: float
    doubt: str | None = None

    @property
    def stroke_volume_ml(self) -> float:
        return self.end_diastolic_ml - self.end_systolic_ml

    @property
    def ejection_fraction_percent(self) -> float:
        return 100 * self.stroke_volume_ml / (self.end_diastolic_ml or 1)


@dataclass
class CardiacFunction:
    """Both ventricles' function and the left one's mass."""

    left: VentricularFunction
    right: VentricularFunction
    mass_g: float
    """Of the left ventricle at end-diastole."""
    phases: tuple[int, int]
    """Of its end-diastole and end-systole."""
    mass_doubt: str | None = None
    sigmas: dict[str, float] = field(default_factory=dict)
    """Standard deviations, by the names of `numbers`. A reader's own outlines have none."""
    body_surface_m2: float = 0
    beats_per_minute: float = 0

    def numbers(self) -> dict[str, float]:
        """Those that are not in doubt."""
        found = {} if self.mass_doubt else {"left_mass_g": self.mass_g}
        for side, ventricle in (("left", self.left), ("right", self.right)):
            found |= {} if ventricle.doubt else {f"{side}_{name}": getattr(ventricle, name) for name in _NAMES}
        return {name: round(float(value), 1) for name, value in self._with_derived(found).items()}

    def intervals(self) -> dict[str, list[float]]:
        """The low and high ends of each stated number's 90% interval."""
        numbers, sigmas = self.numbers(), self._with_derived(self.sigmas)
        return {
            name: [round(max(numbers[name] + sign * _NINETY_PERCENT * float(sigmas[name]), 0), 1) for sign in (-1, 1)]
            for name in numbers if name in sigmas
        }  # fmt: skip

    def doubts(self) -> dict[str, str]:
        """Why each of `left`, `right` and `mass` is withheld, if it is."""
        found = {"left": self.left.doubt, "right": self.right.doubt, "mass": self.mass_doubt}
        return {name: doubt for name, doubt in found.items() if doubt}

    def _with_derived(self, values: dict[str, float]) -> dict[str, float]:
        strokes = {
            name.partition("_")[0]: ml for name, ml in values.items() if "stroke" in name and self.beats_per_minute
        }
        values = values | {
            f"{side}_output_l_per_min": ml * self.beats_per_minute / 1000 for side, ml in strokes.items()
        }
        indexed = {name: value for name, value in values.items() if "percent" not in name and self.body_surface_m2}
        return values | {f"{name}_per_m2": value / self.body_surface_m2 for name, value in indexed.items()}


def body_surface_m2(height_m: float, weight_kg: float) -> float:
    """0 unless both are a person's. Mosteller, N Engl J Med 1987;317:1098."""
    return float(np.sqrt(height_m * weight_kg / 36)) if 0.25 < height_m < 2.6 and 0.4 < weight_kg < 400 else 0.0


def function_of(
    outlines: Outlines, volumes_ml: np.ndarray, voxel_mm: float = 0, is_seeded: bool = False, unfit: str | None = None
) -> CardiacFunction:
    """From `volumes_ml` (phase, 3), as counted in the labels that users get. A reader may leave phases blank.

    A 3D cine's phases are means over shares of the beat, so its extremes are sought between them. `unfit` says why the
    images allow no numbers, however good the outlines look.
    """
    drawn = np.flatnonzero(volumes_ml[:, 2]) if outlines.is_edited else np.arange(len(volumes_ml))
    right_ml, muscle_ml, left_ml = volumes_ml[drawn].T
    full, empty = int(left_ml.argmax()), int(left_ml.argmin())
    is_curve = not outlines.is_stack and len(drawn) == len(volumes_ml) >= _LEAST_BINNED_PHASES
    left, right = (
        VentricularFunction(*(extremes_of_binned(ml)[::-1] if is_curve else (ml.max(), ml.min())))
        for ml in (left_ml, right_ml)
    )
    found = CardiacFunction(left, right, _MUSCLE_G_PER_ML * muscle_ml[full], (int(drawn[full]), int(drawn[empty])))
    unfit = unfit or outlines.fault or ("there is only one phase" if len(drawn) < 2 else None)
    if not (unfit or 2 < left.ejection_fraction_percent < 95):
        unfit = "the left ventricle hardly changes, or all but vanishes"
    if not (unfit or outlines.is_edited):
        found.sigmas = _sigmas(found, outlines.passes_ml, volumes_ml, voxel_mm)
    widths = {name: _NINETY_PERCENT * sigma for name, sigma in found.sigmas.items() if not is_seeded}
    for side, ventricle in (("left", left), ("right", right)):
        if (points := widths.get(f"{side}_ejection_fraction_percent", 0)) > _WIDEST_POINTS[side]:
            ventricle.doubt = f"the outlines leave it uncertain by {points:.0f} points either way"
    if (share := widths.get("left_mass_g", 0) / (found.mass_g or 1)) > _WIDEST_MASS_SHARE:
        found.mass_doubt = f"the muscle's outlines leave it uncertain by {share:.0%}"
    left.doubt = unfit or left.doubt
    right.doubt = left.doubt or right.doubt or (None if right_ml.all() else "it is not outlined in every phase")
    found.mass_doubt = left.doubt or found.mass_doubt or (None if found.mass_g else "no muscle is outlined")
    return found


def _sigmas(found: CardiacFunction, passes_ml: np.ndarray, volumes_ml: np.ndarray, voxel_mm: float) -> dict[str, float]:
    """Each is the root sum of squares of a least error, of the passes' spread, and of what a true beat would not do."""
    full_ml = passes_ml[:, 0].mean(0).clip(1)
    points = 100 * np.std(passes_ml[:, 1] / passes_ml[:, 0].clip(1), 0, ddof=1)
    shares = np.std(passes_ml[:, 0], 0, ddof=1) / full_ml
    # A phase may stand out from its neighbours by as much as a quick beat changes from one to the next.
    spikes_ml = np.abs(volumes_ml - ndimage.median_filter(volumes_ml, (3, 1), mode="wrap")).max(0)
    spikes_ml = (spikes_ml - 5 * np.ptp(volumes_ml, axis=0) / len(volumes_ml)).clip(0)
    unequal_ml = _UNEQUAL_STROKES * (found.right.stroke_volume_ml - found.left.stroke_volume_ml)
    blur, sigmas = _POINTS_PER_MM * max(voxel_mm - _SHARP_MM, 0), dict[str, float]()
    for side, own, part, odd_ml in (("left", found.left, 2, 0), ("right", found.right, 0, unequal_ml)):
        odd_points = 100 * np.hypot(spikes_ml[part], odd_ml) / full_ml[part]
        error, share = np.linalg.norm([_LEAST_POINTS[side], points[part], odd_points, blur]), shares[part]
        share, error_ml = np.hypot(_LEAST_SHARES[side], share), error / 100 * own.end_diastolic_ml
        in_ml = np.hypot(share * np.array([getattr(own, name) for name in _NAMES[1:]]), [0, error_ml, error_ml])
        sigmas |= {f"{side}_{name}": float(sigma) for name, sigma in zip(_NAMES, (error, *in_ml), strict=True)}
    change = np.log(np.divide(*volumes_ml[list(found.phases), 1].clip(1e-3))) / 2  # half of it is each phase's
    return sigmas | {"left_mass_g": found.mass_g * float(np.linalg.norm([_LEAST_SHARES["mass"], shares[1], change]))}
