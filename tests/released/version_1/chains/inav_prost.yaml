# An image-navigated Cartesian scan, corrected beat by beat, then 3D-PROST.
- clean_readouts
- prewhiten
- inav_tracking
- compress_coils
- buffer
- trajectory
- inav_correction
- prost
- image_output
