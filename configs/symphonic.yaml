# SYMPHONIC and fNAV: mid-diastole, end-systole and end-diastole of a free-running radial scan, from all breaths.
- include: {chain: _free_running, buffer.early_pass_at: 0.9}
- self_gating
- symphonic
- fnav
- deformation: {enabled: false}
- gridding
- coil_combine
- standard_views: {enabled: false}
- image_output
