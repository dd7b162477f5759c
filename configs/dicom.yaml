# The default chain, sent as DICOM files.
- include: default
- dicom_output
