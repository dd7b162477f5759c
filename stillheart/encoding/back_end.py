"""The transforms and the warp that the signal model runs on. No reconstruction gets them from anywhere else.

All take and return NumPy arrays, so a back end for other hardware need only give these four names.
"""

from stillheart.encoding.line_fft import LineFft
from stillheart.encoding.nufft import Nufft, adjoint_in_parts
from stillheart.kernels.warp import Warp

__all__ = ["LineFft", "Nufft", "Warp", "adjoint_in_parts"]
