"""Readings logged on the move: their passes, their lag, and which of them to doubt."""
