"""What would the mean outcome be, if everyone got this dose?

`ranges` cuts the dose into arms, for the pipeline to weigh and to model. `regression` turns their weights and
predictions into a curve of the terms in `basis`, and `curves` reports it.
"""
