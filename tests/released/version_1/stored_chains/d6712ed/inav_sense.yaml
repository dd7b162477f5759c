- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- prewhiten
- inav_tracking: {template_mm: null}
- compress_coils: {coils: 8, training_readouts: 1024}
- buffer:
    snapshots: []
    rehearsal: null
    rehearse_short_scans: true
    separate: [slice, contrast, phase, repetition, set]
    tick_ms: 2.5
    halve: true
- trajectory: {kind: auto, signal_sign: auto, axes: 'x,y,z', unit: auto, third_column: auto, shots: null, spokes_per_shot: null,
    pattern: auto, gradient_delay_samples: 0.0, line_order: auto, matrix: null, fov_mm: null, pilot_tone: auto}
- inav_correction: {outlier_deviations: 2.5, reject_arrhythmia: true, autofocus: true}
- sense: {maps: adaptive, coarse_iterations: 0, iterations: 5, penalty: 0.0}
- standard_views: {enabled: false, seed_mm: null, thickness_mm: 5.0, slab_mm: 10.0}
- image_output: {slices: false, integers: false, summary: false}
