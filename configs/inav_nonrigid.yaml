# Our best for an image-navigated Cartesian scan: 3D-PROST with the breath's deformation in its encoding.
- include: {chain: _inav, buffer.early_pass_at: 0.7, buffer.late_pass_at: 0.88, buffer.early_pass_if_short: false}
- deformation: {inspiration_weight: 0.5}
- prost:
    precondition: true
    coarse_iterations: 12
    start_iterations: 20
    iterations: 2
    sense_iterations: 2
    closing_iterations: 1
    stride: 7
- standard_views: {enabled: false}
- coronaries: {enabled: false}
- image_output
