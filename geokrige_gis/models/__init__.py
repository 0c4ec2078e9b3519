"""What a model is: correlation families, anisotropy, nesting, trend, transforms and the formula."""
