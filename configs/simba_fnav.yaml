# SIMBA, then fNAV for the breathing that is left inside the cluster.
- include: {chain: _free_running, buffer.early_pass_at: 0.9}
- signal_changes: {enabled: false}
- self_gating
- simba
- fnav
- gridding
- coil_combine
- standard_views: {enabled: false}
- image_output
