"""The working models' design matrices, and the recipes that make them for new rows."""
