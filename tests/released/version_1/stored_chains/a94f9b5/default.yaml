- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- prewhiten
- buffer:
    separate: [slice, contrast, phase, repetition, set]
    snapshots: []
    rehearsal: null
    tick_ms: 2.5
- trajectory: {unit: auto, third_column: auto, shots: null, gradient_delay_samples: 0.0}
- select_all: {label: ''}
- cartesian_fft: {unfold: true, iterations: 30}
- gridding
- coil_combine: {method: rss}
- image_output: {slices: false, integers: false, summary: false}
