"""What a fit, a validation or a variogram hands back."""
