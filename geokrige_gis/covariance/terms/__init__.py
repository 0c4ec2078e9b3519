"""What a formula's terms stand for."""
