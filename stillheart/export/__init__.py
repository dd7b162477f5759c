"""The forms that images leave in: DICOM, NIfTI, files, and windows for display."""
