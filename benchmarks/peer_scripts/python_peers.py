"""PyKrige and GPBoost, in their own environment. Prints JSON with the seconds that the work itself took."""

import json
import sys
import time
from typing import Any

import numpy as np
import pandas as pd


def pykrige(samples: pd.DataFrame, cells: pd.DataFrame, _neighbours: int) -> tuple[Any, Any]:
    from pykrige.ok import OrdinaryKriging

    # Its range is three times the scale.
    model = {"psill": 1.0, "range": 2400.0, "nugget": 0.1}
    return OrdinaryKriging(samples.x, samples.y, samples.z, "exponential", model).execute("points", cells.x, cells.y)


def gpboost(samples: pd.DataFrame, cells: pd.DataFrame, neighbours: int) -> tuple[Any, Any]:
    from gpboost import GPModel

    # It predicts around a known mean; the samples' stands in.
    approximation = {"gp_approx": "vecchia", "num_neighbors": neighbours} if neighbours else {}
    model = GPModel(gp_coords=samples[["x", "y"]], cov_function="exponential", **approximation)
    if neighbours:
        model.set_prediction_data(vecchia_pred_type="order_obs_first_cond_obs_only", num_neighbors_pred=neighbours)
    mean = samples.z.mean()
    found = model.predict(y=samples.z - mean, gp_coords_pred=cells, cov_pars=np.array([0.1, 1, 800]), predict_var=True)
    return found["mu"] + mean, found["var"]


def gpboost_fit(samples: pd.DataFrame) -> dict[str, float]:
    from gpboost import GPModel

    model = GPModel(gp_coords=samples[["x", "y"]], cov_function="matern_estimate_shape")
    model.fit(y=samples.z, X=np.ones((len(samples), 1)))
    return {"log_likelihood": -model.get_current_neg_log_likelihood()}


def gpboost_modis(samples: pd.DataFrame, held: pd.DataFrame) -> dict[str, float]:
    from gpboost import GPModel

    centre, spread = samples[["x", "y"]].mean(), samples.x.std()
    train, test = (((each[["x", "y"]] - centre) / spread).to_numpy() for each in (samples, held))
    model = GPModel(gp_coords=train, cov_function="exponential", gp_approx="vecchia")
    model.fit(y=samples.z, X=np.column_stack([np.ones(len(train)), train]))
    found = model.predict(gp_coords_pred=test, X_pred=np.column_stack([np.ones(len(test)), test]), predict_var=True)
    return {"rmse": float(np.sqrt(np.mean((found["mu"] - held.z) ** 2)))}


def main(task: str, *arguments: str) -> None:
    import gpboost as _gpboost  # noqa: F401  (importing is not part of the work)
    import pykrige as _pykrige  # noqa: F401

    tables = [pd.read_csv(path) for path in arguments[:2]]
    start = time.perf_counter()
    if task in ("pykrige", "gpboost"):
        prediction, variance = globals()[task](*tables, int(arguments[2]))
        answer = {"seconds": time.perf_counter() - start}
        pd.DataFrame({"prediction": prediction, "variance": variance}).to_csv(arguments[3], index=False)
    else:
        answer = globals()[task](*tables) | {"seconds": time.perf_counter() - start}
    print(json.dumps(answer))


if __name__ == "__main__":
    main(*sys.argv[1:])
