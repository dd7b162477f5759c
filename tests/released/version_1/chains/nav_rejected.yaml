# A navigator-gated Cartesian scan from its accepted and rejected lines together.
- clean_readouts
- prewhiten
- rejected_lines
- buffer
- trajectory
- select_all: {label: Combined}
- cartesian_fft
- coil_combine
- image_output
