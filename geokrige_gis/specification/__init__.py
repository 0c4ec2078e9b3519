"""From the model options to a specification, refusing those that cannot go together."""
