# An image-navigated Cartesian scan, corrected beat by beat, then l1-wavelet compressed sensing.
- include: _inav
- wavelet_cs: {iterations: 20, coarse_iterations: 16, warm_iterations: 6}
- standard_views: {enabled: false}
- coronaries: {enabled: false}
- image_output
