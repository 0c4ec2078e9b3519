"""The stationary model that a covariance resembles around each site."""

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import stretch_matrix
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.terms.nonstationary import local_matrices
from geokrige_gis.runtime.arrays import Floats

LOCAL_NAMES = ("local_variance", "local_nugget", "local_range", "local_azimuth", "local_ratio")


def local_parameters(covariance: Covariance, sites: Sites) -> Floats:
    """A row for each of the names. The last three are of the structure with most variance, or NaN with no range."""
    varying = covariance.varying
    model = covariance.model.of_variable(int(sites.variable_of_each[0]))
    found = np.full((len(LOCAL_NAMES), len(sites)), np.nan)
    found[1] = model.nugget * varying.factor("nugget", sites)
    if model.intrinsic:
        return found
    structures = [structure for index, structure in enumerate(model.structures) if index not in varying.steady]
    found[0] = sum(structure.variance for structure in structures) * varying.factor("variance", sites)
    if not structures:
        return found
    main = max(structures, key=lambda structure: structure.variance)
    # Lags h with hᵀ E⁻¹ h = 1 lie one scale away, where E = G M Gᵀ for the local matrix M.
    back = np.linalg.inv(stretch_matrix(main.azimuth, 1.0).T @ main.stretch @ varying.moved(sites.points)[1])
    entries = local_matrices(varying.logarithms("range", sites)[:, 0], varying.logarithms("direction", sites))
    ellipses = back @ entries[:, [0, 1, 1, 2]].reshape(-1, 2, 2) @ back.transpose(0, 2, 1)
    xx, xy, _, yy = ellipses.reshape(-1, 4).T
    excess = np.hypot(xx - yy, 2 * xy)
    found[2] = np.sqrt((xx + yy + excess) / 2) * main.family.practical_range(main.shape)
    found[3] = np.where(excess > 1e-9 * (xx + yy), np.degrees(np.arctan2(2 * xy, yy - xx)) / 2 % 180, 0.0)
    found[4] = np.sqrt((xx + yy - excess) / (xx + yy + excess))
    return found


def local_correlations(covariance: Covariance, sites: Sites) -> Floats:
    """A row for each secondary variable: the correlation of its field with the primary's, without the nuggets."""
    matrices = covariance.matrices_at(sites)[covariance.varied].sum(axis=0)
    deviations = np.sqrt(np.einsum("pvv->vp", matrices)) + 1e-150
    return np.asarray(matrices[:, 0, 1:].T / (deviations[0] * deviations[1:]))


def every_parameter(covariance: Covariance, sites: Sites) -> Floats:
    """The local parameters, then any correlations."""
    found = local_parameters(covariance, sites)
    return np.vstack([found, local_correlations(covariance, sites)]) if covariance.model.variable_count > 1 else found
