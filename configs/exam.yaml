# The whole exam from a free-running radial scan: Preview, Final, the cine, both ventricles, views and coronaries.
- include: _whole_beat
- cine: {method: bent, prior: log_variation, weight: 0.5, iterations: 3}
- ventricle_volume
- standard_views: {slab_mm: 0}
- coronaries
- image_output
