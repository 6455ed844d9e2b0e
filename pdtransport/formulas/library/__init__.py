"""The functions and operators that a formula may call, in R's spelling and in Python's."""
