# An image-navigated Cartesian scan, corrected beat by beat, then l1-wavelet compressed sensing.
- clean_readouts
- prewhiten
- inav_tracking
- compress_coils
- buffer
- trajectory
- inav_correction
- wavelet_cs
- image_output
