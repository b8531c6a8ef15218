"""One workload as a user of its Python peer would do it: peers.py WORKLOAD FILE.

The last line printed is a list of the numbers that must agree with ours.
"""

import sys

FORMULA = "y ~ " + " + ".join(f"x{j}" for j in range(1, 11))


def with_polars_reg(path: str) -> list[float]:
    import polars as pl
    import polars_reg

    return [polars_reg.ols(FORMULA, data=pl.read_parquet(path), cluster=["g"]).se[0]]


def engel(data) -> list[float]:
    import numpy as np
    import pyfixest as pf

    data = data.assign(share=data.food / data.total, lf=np.log(data.food), lt=np.log(data.total))
    members, answers = data.groupby("fsu").indices.values(), []
    forms = [("share", "total"), ("food", "total"), ("lf", "lt"), ("lf", "total"), ("share", "lt")]
    for outcome, spending in forms:
        for regressors in ([spending], [spending, "hhsize"]):
            x, y = data[regressors].assign(constant=1.0).to_numpy(), data[outcome].to_numpy()
            slopes = [np.linalg.lstsq(x[rows], y[rows])[0][0] for rows in members]
            pooled = pf.feols(f"{outcome} ~ {' + '.join(regressors)}", data, vcov={"CRV1": "fsu"})
            answers += [np.mean(slopes), pooled.se()[spending]]
    return answers


def with_pyfixest(workload: str, path: str) -> list[float]:
    import pandas as pd
    import pyfixest as pf

    data = pd.read_csv(path) if workload == "csv" else pd.read_parquet(path)
    if workload == "engel":
        return engel(data)
    options = {"vcov": {"CRV3" if workload == "jackknife" else "CRV1": "g"}, "copy_data": False}
    if workload == "logit":
        return [pf.feglm(FORMULA, data, family="logit", **options).se()["x1"]]
    if workload == "wild":
        fit = pf.feols(FORMULA, data.assign(y=data.y - data.x1 / 10), **options)
        return [fit.wildboottest(param="x1", reps=99_999, seed=1)["Pr(>|t|)"]]
    effects = " | worker + firm" if workload == "effects" else ""
    return [pf.feols(FORMULA + effects, data, **options).se()["x1"]]


if __name__ == "__main__":
    name, file = sys.argv[1:]
    found = with_polars_reg(file) if name in ("small", "ols") else with_pyfixest(name, file)
    print([float(value) for value in found])
