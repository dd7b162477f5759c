- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- si_projections: {spokes_per_shot: null}
- prewhiten
- compress_coils: {coils: 8, training_readouts: 1024}
- buffer:
    separate: [slice, contrast, phase, repetition, set]
    snapshots: []
    rehearsal: null
    tick_ms: 2.5
- trajectory: {unit: auto, third_column: auto, shots: null, gradient_delay_samples: 0.0}
- steady_state: {skip_shots: null}
- self_gating: {cardiac: self, respiratory: self}
- binning: {cardiac_bins: null, cardiac_bin_ms: 50.0, respiratory_bins: 4, nonlinear: false}
- fnav: {layers: 1, label: ''}
- motion_resolved: {cardiac_weight: 0.25, respiratory_weight: 0.5, spatial_weight: 0.15, pooled_iterations: 12,
    iterations: 2, preview: true, maps: espirit, crop: true}
- ventricle_volume: {seed_mm: null}
- image_output: {slices: false, integers: false, summary: false}
