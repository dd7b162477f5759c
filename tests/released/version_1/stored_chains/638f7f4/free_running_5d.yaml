- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- si_projections: {spokes_per_shot: null}
- prewhiten
- compress_coils: {coils: 8, training_readouts: 1024}
- buffer:
    interim_at: []
    early_pass_at: 0.55
    early_pass_if_short: false
    separate: [slice, contrast, phase, repetition, set]
    tick_ms: 2.5
    halve: true
- trajectory: {kind: auto, signal_sign: auto, axes: 'x,y,z', unit: auto, third_column: auto, shots: null, spokes_per_shot: null,
    pattern: auto, gradient_delay_samples: 0.0, line_order: auto, matrix: null, fov_mm: null, pilot_tone: auto,
    shift_to_position: none}
- steady_state: {skip_shots: null}
- signal_changes: {enabled: false}
- self_gating: {cardiac: self, respiratory: self, inspiration: auto}
- binning: {cardiac_bins: null, cardiac_bin_ms: 50.0, respiratory_bins: 4, nonlinear: false, or_still: false}
- fnav: {layers: 1, label: ''}
- deformation: {enabled: true, states: 4, stiffness: 0.003, inspiration_weight: 0.25, label: ''}
- suppress_outside: {kept_share: 1.0, subtract: true}
- motion_resolved: {prior: log_variation, maps: espirit, most_voxels: 600000, cardiac_weight: 0.25, respiratory_weight: 0.5,
    spatial_weight: 0.3, pooled_iterations: 8, own_grid_iterations: null, warm_iterations: 3, iterations: 2, preview: true,
    crop: true}
- ventricle_volume: {seed_mm: null, method: auto, model: ''}
- standard_views: {enabled: false, seed_mm: null, thickness_mm: 5.0, slab_mm: 10.0}
- image_output: {slices: false, integers: false, summary: false}
