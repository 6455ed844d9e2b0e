"""Which column plays which part in a call, and which terms each working model has."""
