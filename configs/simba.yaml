# SIMBA as published: the largest cluster of similar shots of a free-running radial scan.
- include: {chain: _free_running, buffer.early_pass_at: 0.9, buffer.early_pass_if_short: false}
- signal_changes: {enabled: false}
- consistency
- simba
- gridding
- coil_combine
- standard_views: {enabled: false}
- image_output
