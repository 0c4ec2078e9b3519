"""Parameters: their kinds, and the table of all that the tools offer."""
