"""Who gains? A unit's score ψ has the mean S · τ(X) given X, so it serves as the outcome of a regression."""
