# What every chain for an image-navigated Cartesian scan starts with.
- clean_readouts
- prewhiten
- inav_tracking
- compress_coils
- buffer
- trajectory
- inav_correction
