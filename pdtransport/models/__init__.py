"""The working models, and the weights that they imply."""
