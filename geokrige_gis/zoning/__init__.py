"""From maps to management zones."""
