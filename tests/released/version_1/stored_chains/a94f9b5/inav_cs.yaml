- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- prewhiten
- inav_tracking: {template_mm: null}
- compress_coils: {coils: 8, training_readouts: 1024}
- buffer:
    separate: [slice, contrast, phase, repetition, set]
    snapshots: []
    rehearsal: null
    tick_ms: 2.5
- trajectory: {unit: auto, third_column: auto, shots: null, gradient_delay_samples: 0.0}
- inav_correction: {outlier_deviations: 2.5, reject_arrhythmia: true, autofocus: true}
- wavelet_cs: {maps: adaptive, weight: 0.5, iterations: 30}
- image_output: {slices: false, integers: false, summary: false}
