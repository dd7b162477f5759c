import numpy as np

from stillheart.anatomy.heart import coordinates_mm
from stillheart.checks.dark_band import sign_change


def test_a_band_cuts_through_the_heart_and_fat_only_wraps_it():
    places_mm = coordinates_mm((36, 36, 36), np.full(3, 5.0))
    radius_mm, coils = np.linalg.norm(places_mm, axis=-1), np.exp(1j * places_mm / 60)
    in_fat = np.select([radius_mm < 50, radius_mm < 58], [1, -1.5], 0.4)
    banded = in_fat * np.tanh((places_mm @ [0.6, 0.48, -0.64] - 25) / 9)
    plain, crossed = (sign_change(image[..., None] * coils, radius_mm < 48) for image in (in_fat, banded))
    assert plain < 0.2 < 0.6 < crossed
