# Our best for an image-navigated Cartesian scan: 3D-PROST with the breath's deformation in its encoding.
- include: _inav
- deformation: {inspiration_weight: 0.5}
- prost: {iterations: 2, sense_iterations: 2, stride: 7, start_iterations: 20, coarse_iterations: 20}
- standard_views: {enabled: false}
- coronaries: {enabled: false}
- image_output
