"""Text tables and workbooks: their rows, headers and coordinate columns."""
