"""The coordinates in which each variable's own range and smoothness are searched."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from geokrige_gis.covariance.formula import rounded
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.terms.convolved import overlaps
from geokrige_gis.inference.spaces.coordinates import Coordinate, Values
from geokrige_gis.inference.spaces.coregionalisation import CoregionalisedSpace
from geokrige_gis.inference.spaces.plane import PlaneCoordinates
from geokrige_gis.runtime.arrays import Floats

_OWN_COORDINATES = ("reach", "shape")


@dataclass(frozen=True, eq=False)
class ConvolvedSpace(CoregionalisedSpace):
    """A structure's reach and shape are the primary's, and each secondary has two more. All share its anisotropy."""

    @property
    def _in_plane(self) -> PlaneCoordinates:
        return PlaneCoordinates(self.terms, self.anisotropic, self.scales)

    def _noise_bounds(self) -> dict[Coordinate, tuple[float, float]]:
        own = {
            Coordinate(index, name, (variable,)): limits
            for index, term in enumerate(self.terms)
            for variable in range(1, self.data.variable_count)
            for name, limits in self._in_plane.bounds_of(term).items()
            if name in _OWN_COORDINATES
        }
        return own | super()._noise_bounds()

    def start(self, values: Values, nugget_share: float) -> Floats:
        """With the variables alike."""
        alike = {coordinate: values.get(coordinate._replace(variables=()), 0.0) for coordinate in self.coordinates}
        return super().start(alike | values, nugget_share)

    def model(self, position: Floats, multiplier: float = 1.0) -> Model:
        values = self.values(position)

        def own(index: int, variable: int) -> tuple[float, float]:
            # A secondary's coordinates come after the primary's, and so replace them.
            chosen = {
                name: value
                for (term, name, variables), value in values.items()
                if term == index and variables in ((), (variable,))
            }
            structure = self._in_plane.structure(self.terms[index].of_variable(variable), chosen, 1.0)
            return structure.scale, structure.shape

        model = super().model(position, multiplier)
        variables = range(self.data.variable_count)
        structures = (
            replace(structure, by_variable=tuple(own(index, variable) for variable in variables))
            for index, structure in enumerate(model.structures)
        )
        return replace(model, structures=tuple(structures))

    def as_printed(self, model: Model) -> Model:
        def own(index: int, variable: int) -> tuple[float, float]:
            term = self.terms[index].of_variable(variable)
            estimates = model.structures[index].of_variable(variable).parameters
            parameters = {name: rounded(value) for name, value in estimates.items()} | term.given
            structure = Structure.from_parameters(term.family_name, parameters)
            return structure.scale, structure.shape

        printed = super().as_printed(model)
        variables = range(self.data.variable_count)
        structures = (
            replace(structure, by_variable=tuple(own(index, variable) for variable in variables))
            for index, structure in enumerate(printed.structures)
        )
        return replace(printed, structures=tuple(structures))

    def _entry_slopes(self, position: Floats, slopes: Floats) -> Floats:
        """Each entry belongs to one variable's summand, or to the first of its pair's two."""
        count = self.data.variable_count
        of_nugget, *of_summands = self._slopes_of(position, slopes)
        owners = np.diag(np.arange(count))
        for number, pair in enumerate(combinations(range(count), 2)):
            owners[pair] = count + 2 * number
        rows, columns = np.indices(owners.shape)
        blocks = np.split(np.array(of_summands), len(self.terms))
        pairs = zip(blocks, self.model(position).structures, strict=True)
        own = (block[owners, rows, columns] * overlaps(structure.by_variable) for block, structure in pairs)
        return np.array([of_nugget, *own])
