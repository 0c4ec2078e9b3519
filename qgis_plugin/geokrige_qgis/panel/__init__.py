"""The model panel. It draws and listens; every number comes from the engine."""
