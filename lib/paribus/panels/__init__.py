"""Event studies (Callaway and Sant'Anna 2021). `study.py` lists the steps.

The effects come from `regression/`, which needs only sums, or from `matching/` if a setting of the search is named.
"""
