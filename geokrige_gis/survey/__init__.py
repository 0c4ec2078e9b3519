"""From a layer to the arrays that a model is fitted to."""
