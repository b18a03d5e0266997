"""A curve is the means of many columns that are made from one outcome, such as [Y ≤ t] for every t.

An outcome model for each column would cost too much. All of them share one small regression on a few indices.
"""
