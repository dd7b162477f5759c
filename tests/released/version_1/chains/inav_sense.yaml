# An image-navigated Cartesian scan, corrected beat by beat, then iterative SENSE.
- clean_readouts
- prewhiten
- inav_tracking
- compress_coils
- buffer
- trajectory
- inav_correction
- sense
- image_output
