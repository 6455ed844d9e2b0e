"""A published table as the target: its entries, and the rows that stand for it."""
