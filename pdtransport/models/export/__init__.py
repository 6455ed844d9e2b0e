"""The working models as statsmodels results, for users who want to inspect them."""
