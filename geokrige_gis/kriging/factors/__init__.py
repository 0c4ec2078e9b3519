"""Cholesky factors, dense and Vecchia's, with the ordering that the latter needs."""
