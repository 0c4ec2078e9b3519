"""From a covariance and samples to predictions."""
