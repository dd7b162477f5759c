- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- si_projections: {spokes_per_shot: null}
- prewhiten
- compress_coils: {coils: 8, training_readouts: 1024}
- buffer:
    separate: [slice, contrast, phase, repetition, set]
    snapshots: []
    rehearsal: null
    tick_ms: 2.5
- trajectory: {unit: auto, third_column: auto, shots: null, gradient_delay_samples: 0.0}
- steady_state: {skip_shots: null}
- simba:
    reference_coils: []
    components: 20
    fewest_clusters: 10
    most_clusters: 14
    prefer_expiration: false
    images: 1
- gridding
- coil_combine: {method: rss}
- image_output: {slices: false, integers: false, summary: false}
