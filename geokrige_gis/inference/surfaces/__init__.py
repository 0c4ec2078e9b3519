"""Finding how a covariance changes from place to place."""
