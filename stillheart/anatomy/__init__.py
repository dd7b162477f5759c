"""Finding the heart and its ventricle in images."""
