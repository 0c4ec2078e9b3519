"""The engine is another process: finding it, giving it layers, and running it."""
