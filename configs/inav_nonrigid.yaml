# Our best for an image-navigated Cartesian scan: 3D-PROST with the breath's deformation in its encoding.
- include: _inav
- deformation: {stiffness: 0.03, inspiration_trust: 1}
- prost
- image_output
