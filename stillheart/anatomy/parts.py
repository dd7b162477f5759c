"""The parts of the heart, as labels."""

from enum import IntEnum


class Part(IntEnum):
    """Trabeculae and papillary muscles count as blood, as experts outline them."""

    NONE = 0
    RIGHT_VENTRICLE = 1
    MUSCLE = 2
    """Of the left ventricle."""
    LEFT_VENTRICLE = 3
    LEFT_ATRIUM = 4
    RIGHT_ATRIUM = 5
    AORTIC_ROOT = 6
    AORTA = 7
    PULMONARY_ARTERY = 8


CHAMBERS = list(Part)[Part.RIGHT_VENTRICLE : Part.AORTIC_ROOT]
"""The four chambers, and the muscle."""
