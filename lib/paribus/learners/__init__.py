"""The learners of outcomes, propensities and effects. They work on arrays, and know nothing of Spark."""
