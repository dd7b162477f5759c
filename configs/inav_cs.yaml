# An image-navigated Cartesian scan, corrected beat by beat, then l1-wavelet compressed sensing.
- include: {chain: _inav, buffer.early_pass_at: 0.8, buffer.early_pass_if_short: false}
- wavelet_cs: {precondition: true, coarse_iterations: 12, iterations: 20, warm_iterations: 16, closing_iterations: 3}
- standard_views: {enabled: false}
- coronaries: {enabled: false}
- image_output
