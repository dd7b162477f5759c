- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- si_projections: {spokes_per_shot: null}
- prewhiten
- compress_coils: {coils: 8, training_readouts: 1024}
- buffer:
    interim_at: [0.15, 0.3, 0.75, 0.95]
    early_pass_at: 0.4
    early_pass_if_short: false
    separate: [slice, contrast, phase, repetition, set]
    tick_ms: 2.5
    halve: true
- trajectory: {kind: auto, signal_sign: auto, axes: 'x,y,z', unit: auto, third_column: auto, shots: null, spokes_per_shot: null,
    pattern: auto, gradient_delay_samples: 0.0, line_order: auto, matrix: null, fov_mm: null, pilot_tone: auto,
    shift_to_position: none}
- steady_state: {skip_shots: null}
- preview:
    source: projections
    reference_coils: []
    components: 20
    fewest_clusters: 10
    most_clusters: 14
    prefer_expiration: false
    method: gated
    interim: false
- gradient_delays: {enabled: true}
- still_period: {tolerance_mm: 3.0, least_share: 0.25, register_periods: true}
- signal_changes: {enabled: true}
- self_gating: {cardiac: self, respiratory: self, inspiration: auto}
- breathing_path: {enabled: true}
- resting_state: {tolerance: 0.035, least_share: 0.12, label: Final, phase: rest, cardiac_bins: 20}
- fnav: {layers: 1, label: fNAV}
- deformation: {enabled: true, states: 4, stiffness: 0.003, inspiration_weight: 0.25, label: NonRigid}
- suppress_outside: {kept_share: 0.98, subtract: true}
- water_fat:
    enabled: true
    echo_times_ms: []
    larmor_mhz: null
    weight: 0.2
    iterations: 10
- total_variation: {maps: adaptive, coarse_iterations: 0, precondition: false, prior: log_variation, weight: 0.2,
    iterations: 10, warm_iterations: 3, closing_iterations: null, early_iterations: 4, residual_gain: 0.0}
- standard_views: {enabled: false, seed_mm: null, thickness_mm: 5.0, slab_mm: 10.0}
- image_output: {slices: false, integers: false, summary: false}
