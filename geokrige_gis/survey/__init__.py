"""A survey as it was measured: its samples, their times and depths, their passes, and its barriers."""
