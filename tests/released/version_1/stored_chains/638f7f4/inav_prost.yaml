- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- prewhiten
- inav_tracking: {template_mm: null}
- compress_coils: {coils: 8, training_readouts: 1024}
- buffer:
    interim_at: []
    early_pass_at: 0.8
    early_pass_if_short: false
    separate: [slice, contrast, phase, repetition, set]
    tick_ms: 2.5
    halve: true
- trajectory: {kind: auto, signal_sign: auto, axes: 'x,y,z', unit: auto, third_column: auto, shots: null, spokes_per_shot: null,
    pattern: auto, gradient_delay_samples: 0.0, line_order: auto, matrix: null, fov_mm: null, pilot_tone: auto,
    shift_to_position: none}
- inav_correction: {outlier_deviations: 2.5, reject_arrhythmia: true, autofocus: true}
- prost: {maps: adaptive, coarse_iterations: 12, precondition: true, prior: patches, weight: 0.1, penalty: 0.3,
    iterations: 2, sense_iterations: 2, start_iterations: 20, warm_iterations: 4, patch: 5, window: 14, group: 40,
    stride: 7, closing_iterations: 3}
- standard_views: {enabled: false, seed_mm: null, thickness_mm: 5.0, slab_mm: 10.0}
- coronaries:
    enabled: false
    points_mm: {}
    slab_mm: 8.0
- image_output: {slices: false, integers: false, summary: false}
