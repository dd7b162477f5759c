- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- prewhiten
- rejected_lines: {method: corrected, accepted_flag: null, per_coil: false, iterations: 5, reach_pixels: 10.0, step_pixels: 0.2}
- buffer:
    interim_at: []
    early_pass_at: null
    early_pass_if_short: true
    separate: [slice, contrast, phase, repetition, set]
    tick_ms: 2.5
    halve: true
- trajectory: {kind: auto, signal_sign: auto, axes: 'x,y,z', unit: auto, third_column: auto, shots: null, spokes_per_shot: null,
    pattern: auto, gradient_delay_samples: 0.0, line_order: auto, matrix: null, fov_mm: null, pilot_tone: auto,
    shift_to_position: none}
- select_all: {label: Combined}
- cartesian_fft: {unfold: true, method: auto, iterations: 30, partial_fourier: pocs, maps: none}
- coil_combine: {method: rss}
- standard_views: {enabled: false, seed_mm: null, thickness_mm: 5.0, slab_mm: 10.0}
- image_output: {slices: false, integers: false, summary: false}
