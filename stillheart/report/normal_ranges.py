"""Petersen et al., J Cardiovasc Magn Reson 2017;19:18: healthy white adults of 45 to 74, at 1.5 T.

Their papillary muscles count as blood, as ours do. Each entry is the women's range, and then the men's.
"""

NORMAL_RANGES = {
    "left_end_diastolic_ml": ((88, 161), (109, 218)),
    "left_end_systolic_ml": ((31, 68), (39, 97)),
    "left_stroke_volume_ml": ((49, 100), (59, 132)),
    "left_mass_g": ((46, 93), (64, 141)),
    "left_ejection_fraction_percent": ((51, 70), (48, 69)),
    "left_end_diastolic_ml_per_m2": ((54, 94), (60, 110)),
    "left_end_systolic_ml_per_m2": ((19, 40), (21, 49)),
    "left_stroke_volume_ml_per_m2": ((30, 59), (32, 67)),
    "left_mass_g_per_m2": ((29, 55), (35, 70)),
    "right_end_diastolic_ml": ((85, 168), (124, 248)),
    "right_end_systolic_ml": ((27, 77), (47, 123)),
    "right_stroke_volume_ml": ((48, 99), (62, 131)),
    "right_ejection_fraction_percent": ((47, 68), (45, 65)),
    "right_end_diastolic_ml_per_m2": ((53, 99), (68, 125)),
    "right_end_systolic_ml_per_m2": ((17, 46), (25, 63)),
    "right_stroke_volume_ml_per_m2": ((30, 59), (34, 67)),
}
