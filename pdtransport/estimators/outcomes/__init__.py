"""The kinds of outcome. Each reads its columns, gives the estimators Y and g, and has its words."""
