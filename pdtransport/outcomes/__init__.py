"""The kinds of outcome. Each gives the estimators Y, g and the residual."""
