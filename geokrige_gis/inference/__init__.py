"""A model from data: likelihoods, their optimisation, selection and validation."""
