"""Step 2: the working models, and the weights that they imply."""
