"""Finding the coronary arteries from the aortic root, and following them as far as they can be seen."""
