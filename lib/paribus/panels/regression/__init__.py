"""All of an event study's effects from two passes over the units: one for the regressions, and one for the errors."""
