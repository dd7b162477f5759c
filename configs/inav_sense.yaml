# An image-navigated Cartesian scan, corrected beat by beat, then iterative SENSE.
- include: _inav
- sense
- image_output
