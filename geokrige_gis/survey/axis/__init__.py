"""A survey's times or depths."""
