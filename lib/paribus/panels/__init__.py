"""Event studies (Callaway and Sant'Anna 2021). Each cohort's effects are an ATT on changes, by the one pipeline."""
