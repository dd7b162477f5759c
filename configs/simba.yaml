# SIMBA as published: the largest cluster of similar shots of a free-running radial scan.
- include: _free_running
- signal_changes: {enabled: false}
- consistency
- simba
- gridding
- coil_combine
- standard_views: {enabled: false}
- image_output
