# A free-running radial scan, self-gated: 50 ms cardiac bins by 4 respiratory ones, and the ejection fraction.
- include: _free_running
- self_gating
- binning
- fnav: {layers: 1, label: ""}
- deformation: {label: ""}
- motion_resolved
- ventricle_volume
- standard_views: {enabled: false}
- image_output
