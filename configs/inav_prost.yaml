# An image-navigated Cartesian scan, corrected beat by beat, then 3D-PROST.
- include: _inav
- prost: {iterations: 2, sense_iterations: 2, stride: 7, start_iterations: 20, coarse_iterations: 20}
- standard_views: {enabled: false}
- coronaries: {enabled: false}
- image_output
