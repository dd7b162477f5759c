- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- prewhiten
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
- gradient_delays: {enabled: true}
- select_all: {label: ''}
- cartesian_fft: {unfold: true, method: auto, iterations: 30, partial_fourier: pocs, maps: none}
- gridding
- coil_combine: {method: rss}
- image_output: {slices: false, integers: false, summary: false}
