"""From scores to estimates, covariances, degrees of freedom and intervals.

Only this package knows how clusters, strata, leverage, few events and repeats bear on an interval.
"""
