"""The parts of a summary, each in numbers and in words."""
