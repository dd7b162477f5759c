- clean_readouts: {spike_ratio: 400.0, most_corrupt: 0.1}
- si_projections: {spokes_per_shot: null}
- prewhiten
- compress_coils: {coils: 8, training_readouts: 1024}
- buffer:
    separate: [slice, contrast, phase, repetition, set]
    snapshots: []
    rehearsal: 0.9
    tick_ms: 2.5
- trajectory: {unit: auto, third_column: auto, shots: null, gradient_delay_samples: 0.0}
- steady_state: {skip_shots: null}
- self_gating: {cardiac: self, respiratory: self}
- symphonic:
    phases: [MD, ES, ED]
    tolerance: 0.03
    longest_ms: 200.0
    least_share: 0.08
    nonlinear: false
    window: automatic
    window_ms: null
- fnav: {layers: 4, label: fNAV}
- gridding
- coil_combine: {method: rss}
- image_output: {slices: false, integers: false, summary: false}
