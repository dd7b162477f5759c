# An image-navigated Cartesian scan, corrected beat by beat, then 3D-PROST.
- include: _inav
- prost
- standard_views: {enabled: false}
- image_output
