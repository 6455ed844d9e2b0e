"""Running the steps of a call, and keeping what they found."""
