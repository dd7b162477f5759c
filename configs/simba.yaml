# SIMBA as published: the largest cluster of similar shots of a free-running radial scan.
- include: _free_running
- simba
- gridding
- coil_combine
- image_output
