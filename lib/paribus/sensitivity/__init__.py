"""What if a confounder is missing? From Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "Long story short"."""
