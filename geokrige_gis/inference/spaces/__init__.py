"""The coordinates in which a formula's open parameters are searched."""
