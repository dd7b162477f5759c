# What every chain for a free-running radial scan starts with.
- clean_readouts
- si_projections
- prewhiten
- compress_coils
- buffer
- trajectory
- steady_state
- gradient_delays
