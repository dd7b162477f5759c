# A free-running radial scan, gridded whole with no motion handling.
- include: _free_running
- select_all: {label: AllData}
- gridding
- coil_combine
- standard_views: {enabled: false}
- image_output
