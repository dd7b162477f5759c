- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- si_projections: {spokes_per_shot: null}
- prewhiten
- compress_coils: {coils: 8, training_readouts: 1024}
- buffer:
    snapshots: [0.15, 0.3, 0.75, 0.95]
    rehearsal: 0.4
    rehearse_short_scans: false
    separate: [slice, contrast, phase, repetition, set]
    tick_ms: 2.5
    halve: true
- trajectory: {kind: auto, signal_sign: auto, axes: 'x,y,z', unit: auto, third_column: auto, shots: null, spokes_per_shot: null,
    pattern: auto, gradient_delay_samples: 0.0, line_order: auto, matrix: null, fov_mm: null, pilot_tone: auto}
- steady_state: {skip_shots: null}
- preview:
    source: projections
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
- fnav: {layers: 1, label: fNAV}
- deformation: {enabled: true, states: 5, stiffness: 0.003, inspiration_trust: 0.25, label: NonRigid}
- suppress_outside: {kept_share: 0.98, subtract: true}
- total_variation: {maps: adaptive, coarse_iterations: 0, weight: 0.1, iterations: 10, warm_iterations: 3, rehearsal_iterations: 4,
    residual_gain: 3.0}
- standard_views: {enabled: false, seed_mm: null, thickness_mm: 5.0, slab_mm: 10.0}
- image_output: {slices: false, integers: false, summary: false}
