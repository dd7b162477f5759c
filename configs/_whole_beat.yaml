# What `whole_heart` and `exam` share: from the readouts to Final.
- include:
    chain: _free_running
    buffer.interim_at: [0.08, 0.25, 0.84, 0.95]
    buffer.early_pass_at: 0.4
    buffer.late_pass_at: 0.84  # leaves about one and a half times what this pass takes on two cores
    buffer.early_pass_if_short: false
- still_period
- signal_changes
- self_gating
- consistency
- preview
- breathing_path
- resting_state: {cardiac_bins: 20}
- fnav: {layers: 1}
- deformation: {states: 4}
- suppress_outside
- cardiac_motion
- water_fat
- total_variation: {prior: log_variation, weight: 0.2, early_iterations: 4}
