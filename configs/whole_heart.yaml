# A free-running radial scan as a still image: a Preview as the scan ends, then a motion-corrected Final.
- include: _whole_beat
- standard_views: {enabled: false}
- image_output
