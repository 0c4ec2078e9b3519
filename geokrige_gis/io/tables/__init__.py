"""Text tables and workbooks: their cells, names and numbers."""
