"""From a survey and a specification to the arrays that a model is fitted to."""
