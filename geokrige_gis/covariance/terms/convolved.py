"""Structures in which each variable has its own scale s and smoothness ν (Kleiber and Nychka 2012).

    C_ab(h) = B_ab · g_ab · ρ(h / s_ab; ν_ab),    g_ab = s_a s_b / s_ab² · Γ(ν_ab) / √(Γ(ν_a) Γ(ν_b))

Here s_ab² and ν_ab are the two variables' means. It is a mixture of white noises, correlated by B and smoothed by each
variable's own Gaussian kernels, and so is valid for every positive semi-definite B.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import special

from geokrige_gis.covariance.terms.matrices import Matrix, loadings
from geokrige_gis.runtime.arrays import Floats

CONVOLVED_FAMILIES = ("matern", "exponential", "gaussian")
OWN_PARAMETERS = ("scale", "smoothness")

ScalesAndShapes = tuple[tuple[float, float], ...]


def overlaps(by_variable: ScalesAndShapes) -> Floats:
    """g: the highest correlation that each pair of variables can have."""
    scales, shapes = np.array(by_variable).T
    ratios = np.divide.outer(scales, scales)
    own = special.gammaln(shapes)
    of_shapes = np.exp(special.gammaln(np.add.outer(shapes, shapes) / 2) - np.add.outer(own, own) / 2)
    return np.asarray(2 / (ratios + ratios.T) * of_shapes)


def summands(by_variable: ScalesAndShapes, matrix: Matrix) -> Iterator[tuple[int, float, float, Floats]]:
    """The sign, scale, shape and matrix of ordinary structures that add up to it: each variable's, then two a pair.

    The kernels multiply loadings, which give only semi-definite matrices. So a pair's matrix xyᵀ + yxᵀ is written as
    ½(x + y)(x + y)ᵀ less ½(x − y)(x − y)ᵀ.
    """
    # A product of loadings stays valid where a formula's rounding would not.
    factor = loadings(np.array(matrix))
    sills = overlaps(by_variable) * (factor @ factor.T)
    axes = np.eye(len(sills))
    for (scale, shape), axis in zip(by_variable, axes, strict=True):
        yield 1, scale, shape, np.diag(axis * sills.diagonal())
    for a, b in combinations(range(len(sills)), 2):
        scales, shapes = zip(by_variable[a], by_variable[b], strict=True)
        deviation = math.sqrt(sills[a, a])
        for sign in 1, -1:
            loading = deviation * axes[a] + sign * sills[a, b] / (deviation or math.inf) * axes[b]
            yield sign, math.hypot(*scales) / math.sqrt(2), sum(shapes) / 2, np.outer(loading, loading) / 2
