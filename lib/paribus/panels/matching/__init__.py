"""An event study's effects by the pipeline of `estimate`, with one search for each set of units that are compared."""
