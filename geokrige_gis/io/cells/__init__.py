"""What a table's cells hold: numbers, dates, depths, units and codes for what is missing."""
