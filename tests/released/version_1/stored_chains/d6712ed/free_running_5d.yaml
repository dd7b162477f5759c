- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- si_projections: {spokes_per_shot: null}
- prewhiten
- compress_coils: {coils: 8, training_readouts: 1024}
- buffer:
    snapshots: []
    rehearsal: 0.7
    rehearse_short_scans: false
    separate: [slice, contrast, phase, repetition, set]
    tick_ms: 2.5
    halve: true
- trajectory: {kind: auto, signal_sign: auto, axes: 'x,y,z', unit: auto, third_column: auto, shots: null, spokes_per_shot: null,
    pattern: auto, gradient_delay_samples: 0.0, line_order: auto, matrix: null, fov_mm: null, pilot_tone: auto}
- steady_state: {skip_shots: null}
- self_gating: {cardiac: self, respiratory: self}
- binning: {cardiac_bins: null, cardiac_bin_ms: 50.0, respiratory_bins: 4, nonlinear: false}
- fnav: {layers: 1, label: ''}
- deformation: {enabled: true, states: 5, stiffness: 0.003, inspiration_trust: 0.25, label: ''}
- suppress_outside: {kept_share: 1.0, subtract: true}
- motion_resolved: {maps: espirit, most_voxels: 600000, cardiac_weight: 0.25, respiratory_weight: 0.5, spatial_weight: 0.15,
    pooled_iterations: 8, iterations: 2, preview: true, crop: true}
- ventricle_volume: {seed_mm: null}
- standard_views: {enabled: false, seed_mm: null, thickness_mm: 5.0, slab_mm: 10.0}
- image_output: {slices: false, integers: false, summary: false}
