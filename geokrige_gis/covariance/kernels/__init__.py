"""The compiled loops that evaluate a covariance, and the tables that they read."""
