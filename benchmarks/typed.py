"""A typed predator–prey model, beside cd-dynamax and beside the same filter on `solve_ivp`.

First fits are timed in fresh processes, after imports. Ours includes parsing, SymPy and loading
the interpreter (or, after an install, compiling it), finds its own starts and gives standard
errors. cd-dynamax's includes its JAX compilation, but starts at the true values, within a box
around them, and gives no errors.
It is used if it can be imported, or if CD_DYNAMAX_PYTHON names an interpreter that has it.
It is not in our locks, because it needs `tfp-nightly` and they hold no pre-release.
Otherwise the peer is L-BFGS-B on the `solve_ivp` filter.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from benchmarks._harness import Row, ahead, duration, race, scaling, show
from planklab import StateSpaceSDE

TEXT = """
    dN = N*(r - a*P)*dt + sigma_N*N*dW1
    dP = P*(b*N - m)*dt + sigma_P*P*dW2
    prey ~ LogNormal(log(N), noise)
    predator ~ LogNormal(log(P), noise)
"""
TRUTH = {"N0": 30, "P0": 10, "r": 0.55, "a": 0.028, "b": 0.026, "m": 0.84}
TRUTH |= {"sigma_N": 0.05, "sigma_P": 0.05, "noise": 0.1}


def loglik_by_solver(params: dict[str, float], data: pd.DataFrame) -> float:
    """The filter on the logarithms of the states, at the tolerance that ours uses."""
    n0, p0, r, a, b, m, sigma_n, sigma_p, noise = (params[name] for name in TRUTH)
    times, diffusion = data.index.to_numpy(), np.diag([sigma_n**2, sigma_p**2])

    def moments(_: float, y: np.ndarray) -> list[float]:
        eaten, fed = a * np.exp(y[1]), b * np.exp(y[0])
        pull = np.array([[0, -eaten], [fed, 0]]) @ y[2:].reshape(2, 2)
        drift = [r - eaten - sigma_n**2 / 2, fed - m - sigma_p**2 / 2]
        return [*drift, *(pull + pull.T + diffusion).ravel()]

    mean, cov, loglik = np.log([n0, p0]), diffusion * np.median(np.diff(times)), 0.0
    for i, observed in enumerate(np.log(data.to_numpy())):
        if i:
            step = solve_ivp(
                moments, times[i - 1 : i + 1], [*mean, *cov.flat], rtol=1e-6, atol=1e-8
            )
            mean, cov = step.y[:2, -1], step.y[2:, -1].reshape(2, 2)
        total, miss = cov + noise**2 * np.eye(2), observed - mean
        inverse = np.linalg.inv(total)
        loglik -= (np.log(np.linalg.det(2 * np.pi * total)) + miss @ inverse @ miss) / 2
        mean, cov = mean + cov @ inverse @ miss, cov - cov @ inverse @ cov
    return float(loglik)


def _in_a_fresh_process(python: str, side: str, data: pd.DataFrame, **env: str) -> dict[str, float]:
    job = {"text": TEXT, "truth": TRUTH, "times": list(data.index), "counts": data.values.tolist()}
    begin = time.perf_counter()
    done = subprocess.run(
        [python, "-m", "benchmarks._typed_fits", side],
        input=json.dumps(job),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        cwd=Path(__file__).parent.parent,
        env=os.environ | env,
    )
    result = json.loads(done.stdout.splitlines()[-1])
    return {**result, "with_imports": time.perf_counter() - begin - 3 * result["later"]}


def _peer_fits(data: pd.DataFrame) -> tuple[str, dict[str, float]]:
    python = os.environ.get("CD_DYNAMAX_PYTHON") or (find_spec("cd_dynamax") and sys.executable)
    if python:
        return "cd-dynamax", _in_a_fresh_process(python, "peer", data)
    start, begin = np.log(list(TRUTH.values())), time.perf_counter()
    result = minimize(
        lambda point: -loglik_by_solver(dict(zip(TRUTH, np.exp(point), strict=True)), data),
        start,
        method="L-BFGS-B",
        bounds=list(zip(start - 1.5, start + 1.5, strict=True)),
    )
    seconds = time.perf_counter() - begin
    return "L-BFGS-B on solve_ivp", {"first": seconds, "later": seconds, "loglik": -result.fun}


def _agreement(first: float, second: float) -> str:
    if not abs(first - second) < 0.01:
        raise AssertionError(f"The log-likelihoods are {first} and {second}.")
    return f"log-likelihoods within {abs(first - second):.0e}"


def _chain(states: int) -> StateSpaceSDE:
    links = [f"dx{i} = a*(x{i - 1} - x{i})*dt + s*dW{i}" for i in range(1, states)]
    return StateSpaceSDE(";".join(["dx0 = -a*x0*dt + s*dW", *links, "prey ~ Normal(x0, s)"]))


def measure() -> list[Row]:
    model = StateSpaceSDE(TEXT)
    longer = model.simulate(TRUTH, pd.DataFrame(index=np.arange(1000) / 2), seed=1)
    data = longer.iloc[:100]
    fit, loglik = model.fit(data), model.loglik_function(data)
    same = _agreement(loglik(TRUTH), loglik_by_solver(TRUTH, data))
    one, by_solver = race(
        lambda: [loglik(TRUTH) for _ in range(100)], lambda: loglik_by_solver(TRUTH, data)
    )
    ours, (peer, theirs) = _in_a_fresh_process(sys.executable, "ours", data), _peer_fits(data)
    peak, shown = _agreement(ours["loglik"], theirs["loglik"]), ours["with_imports"]
    with tempfile.TemporaryDirectory() as empty:
        cold = _in_a_fresh_process(sys.executable, "ours", data, NUMBA_CACHE_DIR=empty)

    small, large = (_chain(states) for states in (1, 10))
    at_small, at_large = (dict.fromkeys(each.parameters, 0.5) for each in (small, large))
    of_small, of_large = small.loglik_function(longer), large.loglik_function(longer)
    work = "typed two-state SDE"
    return [
        Row(
            f"{work}, from starting Python to the first fit", "", "5 s", duration(shown), shown < 5
        ),
        ahead(f"{work}, first fit after install", peer, cold["first"], theirs["first"], 10, peak),
        ahead(f"{work}, first fit of a new model", peer, ours["first"], theirs["first"], 10, peak),
        ahead(f"{work}, later fits", peer, ours["later"], theirs["later"], 10, peak),
        ahead(
            f"{work}, one likelihood", "the filter on solve_ivp", one / 100, by_solver, 100, same
        ),
        scaling("typed fit, rows", lambda: model.fit(data), lambda: model.fit(longer)),
        scaling(
            "typed forecast, paths",
            lambda: fit.forecast(24, paths=1000),
            lambda: fit.forecast(24, paths=10_000),
        ),
        # One state has 2 moments to solve for, and ten have 65.
        scaling(
            "typed likelihood, states",
            lambda: of_small(at_small),
            lambda: of_large(at_large),
            needs=65 / 2,
        ),
    ]


if __name__ == "__main__":
    show(measure())
