"""Cartesian scans with lines left out: GRAPPA, SENSE, partial Fourier, and their noise."""
