"""Working models that are scikit-learn estimators, predicted out of fold."""
