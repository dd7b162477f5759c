"""Vector code with no physics: stencils, butterflies, warps, eigenvectors and packed arrays."""
