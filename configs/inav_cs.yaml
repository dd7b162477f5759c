# An image-navigated Cartesian scan, corrected beat by beat, then l1-wavelet compressed sensing.
- include: {chain: _inav, buffer.early_pass_at: 0.8, buffer.early_pass_if_short: false}
- wavelet_cs: {precondition: true, coarse_iterations: 10, iterations: 12, warm_iterations: 6, closing_iterations: 2}
- standard_views: {enabled: false}
- coronaries: {enabled: false}
- image_output
