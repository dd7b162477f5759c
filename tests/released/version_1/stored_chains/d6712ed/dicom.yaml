- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- prewhiten
- buffer:
    snapshots: []
    rehearsal: null
    rehearse_short_scans: true
    separate: [slice, contrast, phase, repetition, set]
    tick_ms: 2.5
    halve: true
- trajectory: {kind: auto, signal_sign: auto, axes: 'x,y,z', unit: auto, third_column: auto, shots: null, spokes_per_shot: null,
    pattern: auto, gradient_delay_samples: 0.0, line_order: auto, matrix: null, fov_mm: null, pilot_tone: auto}
- select_all: {label: ''}
- cartesian_fft: {unfold: true, iterations: 30, partial_fourier: pocs}
- gridding
- coil_combine: {method: rss}
- image_output: {slices: false, integers: false, summary: false}
- dicom_output: {keep_images: false}
