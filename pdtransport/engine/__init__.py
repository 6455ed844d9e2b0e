"""The numerical engine: values with derivatives, sums, solvers and leverage. Arrays only."""
