"""The numbers that a cardiologist signs, and the reasons to withhold them."""

from dataclasses import dataclass

import numpy as np

from stillheart.anatomy.outlines import Outlines
from stillheart.anatomy.ventricle import extremes_of_binned

_MUSCLE_G_PER_ML = 1.05
_LEAST_BINNED_PHASES = 8
_PASSES_POINTS = 12.0  # of ejection fraction between the passes; an error so large would change a patient's class
_LEAST_AGREEMENT = 0.75  # usually it is about 0.83
_MASS_CHANGE = 0.4  # experts' own outlines gain up to about 0.3 in systole
# Leaking valves and shunts give real differences, but seldom beyond twofold. A stack does not show the tricuspid valve,
# so there a small right stroke volume more often means that the atrium was counted.
_STROKE_RATIO, _LEAST_IN_STACK = 2.0, 0.7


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
    body_surface_m2: float = 0

    def numbers(self) -> dict[str, float]:
        """Those that are not in doubt."""
        found = {"left_mass_g": self.mass_g} if not self.left.doubt else {}
        for side, ventricle in (("left", self.left), ("right", self.right)):
            for name in ("ejection_fraction_percent", "end_diastolic_ml", "end_systolic_ml", "stroke_volume_ml"):
                found |= {} if ventricle.doubt else {f"{side}_{name}": getattr(ventricle, name)}
        if self.body_surface_m2:
            found |= {f"{name}_per_m2": n / self.body_surface_m2 for name, n in found.items() if "percent" not in name}
        return {name: round(value, 1) for name, value in found.items()}


def body_surface_m2(height_m: float, weight_kg: float) -> float:
    """0 unless both are a person's. Mosteller, N Engl J Med 1987;317:1098."""
    return float(np.sqrt(height_m * weight_kg / 36)) if 0.25 < height_m < 2.6 and 0.4 < weight_kg < 400 else 0.0


def function_of(
    outlines: Outlines, is_binned: bool, surface_m2: float = 0, is_seeded: bool = False, unfit: str | None = None
) -> CardiacFunction:
    """With `is_binned`, each phase is a mean over its share of the beat, and the extremes are sought between them.

    `unfit` says why the images themselves allow no numbers, however good the outlines look.
    """
    right_ml, muscle_ml, left_ml = outlines.volumes_ml.T
    full, empty = int(left_ml.argmax()), int(left_ml.argmin())
    is_curve = is_binned and len(left_ml) >= _LEAST_BINNED_PHASES
    left, right = (
        VentricularFunction(*(extremes_of_binned(ml)[::-1] if is_curve else (ml.max(), ml.min())))
        for ml in (left_ml, right_ml)
    )
    with np.errstate(all="ignore"):
        spreads = 100 * np.ptp(np.nan_to_num(outlines.passes_ml[:, 1] / outlines.passes_ml[:, 0], posinf=9), axis=0)
    mass_change = abs(np.log(max(muscle_ml[empty], 1e-3) / max(muscle_ml[full], 1e-3)))
    jump = np.abs(left_ml - np.roll(left_ml, 1)).max() / (np.ptp(left_ml) or 1)
    if unfit:
        left.doubt = right.doubt = unfit
    elif len(left_ml) < 2:
        left.doubt = right.doubt = "there is only one phase"
    elif outlines.is_cut_off:
        left.doubt = right.doubt = "the ventricle reaches the edge of the image"
    elif not 2 < left.ejection_fraction_percent < 95:
        left.doubt = right.doubt = "the left ventricle hardly changes, or all but vanishes"
    elif not is_seeded:
        if spreads[2] > _PASSES_POINTS:
            left.doubt = f"flipped copies of the images give values {spreads[2]:.0f} points apart"
        elif outlines.agreement < _LEAST_AGREEMENT:
            left.doubt = f"flipped copies of the images agree on only {outlines.agreement:.0%} of the outline"
        elif mass_change > _MASS_CHANGE:
            left.doubt = f"the muscle's mass changes by {muscle_ml[empty] / muscle_ml[full] - 1:+.0%} over the beat"
        elif jump > 12 / len(left_ml):
            left.doubt = "the volume jumps from one phase to the next"
        ratio = right.stroke_volume_ml / left.stroke_volume_ml
        if left.doubt:
            right.doubt = left.doubt
        elif spreads[0] > _PASSES_POINTS:
            right.doubt = f"flipped copies of the images give values {spreads[0]:.0f} points apart"
        elif not (1 / _STROKE_RATIO if outlines.chambers else _LEAST_IN_STACK) < ratio < _STROKE_RATIO:
            right.doubt = f"its stroke volume is {ratio:.1f} times the left one's"
    return CardiacFunction(left, right, _MUSCLE_G_PER_ML * float(muscle_ml[full]), (full, empty), surface_m2)
