# An image-navigated Cartesian scan, corrected beat by beat, then iterative SENSE.
- include: _inav
- sense
- standard_views: {enabled: false}
- coronaries: {enabled: false}
- image_output
