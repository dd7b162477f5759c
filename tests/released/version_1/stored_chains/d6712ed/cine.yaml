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
- gradient_delays
- still_period: {tolerance_mm: 3.0, least_share: 0.25}
- self_gating: {cardiac: self, respiratory: self}
- binning: {cardiac_bins: 20, cardiac_bin_ms: 50.0, respiratory_bins: 1, nonlinear: false}
- fnav: {layers: 1, label: ''}
- deformation: {enabled: true, states: 5, stiffness: 0.003, inspiration_trust: 0.25, label: ''}
- suppress_outside: {kept_share: 1.0, subtract: true}
- cine: {maps: espirit, most_voxels: 600000, weight: 0.15, iterations: 8}
- ventricle_volume: {seed_mm: null}
- standard_views: {enabled: true, seed_mm: null, thickness_mm: 5.0, slab_mm: 10.0}
- image_output: {slices: false, integers: false, summary: false}
