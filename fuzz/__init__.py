"""Seeded fuzzing of everything that parses a user's file. Run it with `make fuzz`."""
