"""Reading and checking counts, with their exposures or trials."""

import numpy as np

from geokrige_gis.runtime.arrays import Booleans, Floats
from geokrige_gis.runtime.errors import InputError, counted
from geokrige_gis.specification.specification import Specification
from geokrige_gis.survey.survey import Survey


def sizes_of(samples: Survey, asked: Specification) -> Floats:
    return samples.layer.numbers(asked.size_column) if asked.size_column else np.ones(len(samples))


def usable_counts(samples: Survey, asked: Specification) -> Survey:
    """Without the rows at which nothing was counted or tested."""
    samples = samples.without(np.isnan(sizes_of(samples, asked)), f"no value for '{asked.size_column}'")
    events = samples.values
    sizes = sizes_of(samples, asked)
    value = f"'{samples.value}'"
    size = f"'{asked.size_column}'"

    def refuse(faulty: Booleans, fault: str, remedy: str) -> None:
        if faulty.any():
            first = samples.layer.place(int(np.argmax(faulty)))
            raise InputError(f"{fault} in {counted(int(faulty.sum()), 'row')}, first at {first}. {remedy}")

    option = "--exposure" if asked.family == "poisson" else "--trials"
    refuse(events < 0, f"The count {value} is negative", "Correct it, or name it with --nodata.")
    refuse(
        events % 1 != 0,
        f"The count {value} is not a whole number",
        f"Give counts, not rates, and their size as {option}.",
    )
    refuse(sizes < 0, f"{size} is negative", "Correct it.")
    if asked.family == "poisson":
        refuse((sizes == 0) & (events > 0), f"The exposure {size} is zero though something was counted", "Correct it.")
    elif asked.size_column is None:
        refuse(events > 1, f"{value} is neither 0 nor 1", "Name the number tested with --trials.")
    else:
        refuse(sizes % 1 != 0, f"The number of trials {size} is not a whole number", "Correct it.")
        refuse(events > sizes, f"{value} has more successes than {size} has trials", "Check the two columns.")
    return samples.without(sizes == 0, f"a {size} of zero")
