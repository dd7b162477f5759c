# An image-navigated Cartesian scan, corrected beat by beat, then 3D-PROST.
- include: {chain: _inav, buffer.early_pass_at: 0.8, buffer.early_pass_if_short: false}
- prost:
    precondition: true
    coarse_iterations: 12
    start_iterations: 20
    iterations: 2
    sense_iterations: 2
    closing_iterations: 3
    stride: 7
- standard_views: {enabled: false}
- coronaries: {enabled: false}
- image_output
