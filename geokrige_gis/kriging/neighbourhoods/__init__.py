"""Which samples predict which targets."""
