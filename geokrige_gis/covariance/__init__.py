"""Sites, families, structures, the formula and the compiled kernels."""
