"""Many jobs from one file: reading it, naming outputs, skipping what is done, and the index."""
