"""Results at times and depths."""
