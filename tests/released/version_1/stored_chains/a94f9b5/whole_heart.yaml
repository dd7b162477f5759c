- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- si_projections: {spokes_per_shot: null}
- prewhiten
- compress_coils: {coils: 8, training_readouts: 1024}
- buffer:
    separate: [slice, contrast, phase, repetition, set]
    snapshots: [0.15, 0.3, 0.75, 0.95]
    rehearsal: 0.5
    tick_ms: 2.5
- trajectory: {unit: auto, third_column: auto, shots: null, gradient_delay_samples: 0.0}
- steady_state: {skip_shots: null}
- preview:
    reference_coils: []
    components: 20
    fewest_clusters: 10
    most_clusters: 14
    prefer_expiration: false
    interim: false
- gradient_delays
- still_period: {tolerance_mm: 3.0, least_share: 0.25}
- self_gating: {cardiac: self, respiratory: self}
- resting_state: {tolerance: 0.035, least_share: 0.12, label: Final}
- fnav: {layers: 3, label: fNAV}
- total_variation: {maps: adaptive, weight: 0.3, iterations: 10, warm_iterations: 3}
- image_output: {slices: false, integers: false, summary: false}
