# An image-navigated Cartesian scan, corrected beat by beat, then 3D-PROST.
- include: _inav
- prost: {iterations: 3, start_iterations: 20}
- standard_views: {enabled: false}
- image_output
