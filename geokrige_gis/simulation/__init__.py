"""Unconditional fields, and their conditioning on samples."""
