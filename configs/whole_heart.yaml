# Our best for a free-running radial scan: a Preview as the scan ends, then a motion-corrected, regularised Final.
- include:
    chain: _free_running
    buffer.snapshots: [0.15, 0.3, 0.75, 0.95]
    buffer.rehearsal: 0.4
    buffer.rehearse_short_scans: false
- preview
- gradient_delays
- still_period
- self_gating
- resting_state
- fnav: {layers: 1}
- deformation
- suppress_outside
- total_variation: {weight: 0.1, rehearsal_iterations: 4, residual_gain: 3}
- standard_views: {enabled: false}
- image_output
