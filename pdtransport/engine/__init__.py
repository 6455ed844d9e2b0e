"""The numerical engine: quantities, sums, the solver, families and leverage. Arrays only."""
