"""How the rows were sampled: the covariance, its degrees of freedom, and resamples."""
