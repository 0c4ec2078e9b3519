"""Textbook solves and simulated surveys, which share no code with the package."""
