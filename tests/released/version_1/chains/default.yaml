# Any plain scan: a Cartesian FFT, unfolded if it is accelerated, or gridding where there is a trajectory.
- clean_readouts
- prewhiten
- buffer
- trajectory
- select_all
- cartesian_fft
- gridding
- coil_combine
- image_output
