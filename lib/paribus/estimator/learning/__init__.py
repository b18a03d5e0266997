"""Train the stacks of learners across the cluster, in stages of more and more units."""
