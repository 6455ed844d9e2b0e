"""A published table as the target: the formula that matches it, and its entries."""
