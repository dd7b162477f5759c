# The whole exam from a free-running radial scan: Preview, Final, the cine, both ventricles, views and coronaries.
- include: _whole_beat
- cine
- ventricle_volume
- standard_views: {slab_mm: 0}
- coronaries
- image_output
