"""The second-order cone program that gives the taps of every optimized safe design.

With the Charnes-Cooper substitution z = (1, g)/A, a design problem becomes

    minimize max ‖C[i] z‖   subject to   1 + ‖z[1:]‖₁ ≤ M z[0].

Both solvers take the matrices C, and return g as real numbers, with the dual solution.
"""

import warnings
from typing import Any, NamedTuple

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sdchain.system.errors import ToolError


class Solution(NamedTuple):
    """The real and imaginary `parts` of g, and the `duals` y[i] of each cone's C[i] z.

    The objective is Σ y[i]·C[i] z. Adding a column c to C can lower the objective only if |Σ
    y[i]·c[i]| exceeds it.
    """

    parts: NDArray[np.float64]
    duals: NDArray[np.float64]


def solve_with_cvxpy(cones: NDArray[np.float64], levels: int) -> Solution:
    """Solve the cone program through CVXPY."""
    import cvxpy as cp

    count, rows, size = cones.shape
    z, worst = cp.Variable(size), cp.Variable()
    images = cp.reshape(cones.reshape(-1, size) @ z, (count, rows), order="C")
    within = cp.SOC(worst * np.ones(count), images, axis=1)
    run_clarabel(cp.Problem(cp.Minimize(worst), [within, 1 + cp.norm1(z[1:]) <= levels * z[0]]))
    return Solution(z.value[1:] / z.value[0], -within.dual_value[1].reshape(count, rows))


def run_clarabel(problem: Any) -> None:
    """Solve a CVXPY problem with Clarabel, loosening the tolerances until it converges."""
    import cvxpy as cp

    for tolerance in (1e-9, 1e-7, 1e-5):
        settings = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        try:
            with warnings.catch_warnings():
                # The caller rechecks the taps, so an inaccurate optimum needs no warning.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=cp.CLARABEL, max_threads=1, **settings)
        except cp.SolverError:
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return
    raise ToolError("Clarabel did not converge on this design; try a lower order or fewer levels")


def solve_directly(cones: NDArray[np.float64], levels: int) -> Solution:
    """Call Clarabel directly, since CVXPY's compilation dominates the time for a small problem.

    The variables are z, bounds u ≥ |z[1:]|, and the objective t.
    """
    count, rows, size = cones.shape
    parts = size - 1
    linear = 2 * parts + 1
    matrix = np.zeros((linear + count * (rows + 1), size + parts + 1))
    index = np.arange(parts)
    matrix[index, 1 + index], matrix[parts + index, 1 + index] = 1, -1
    matrix[index, size + index] = matrix[parts + index, size + index] = -1
    matrix[linear - 1, 0], matrix[linear - 1, size:-1] = -levels, 1
    blocks = matrix[linear:].reshape(count, rows + 1, -1)
    blocks[:, 0, -1], blocks[:, 1:, :size] = -1, cones
    bound, cost = np.zeros(len(matrix)), np.zeros(matrix.shape[1])
    bound[linear - 1], cost[-1] = -1, 1

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = False
    kinds = [clarabel.NonnegativeConeT(linear), *[clarabel.SecondOrderConeT(rows + 1)] * count]
    quadratic = sparse.csc_matrix((len(cost), len(cost)))
    solution = clarabel.DefaultSolver(
        quadratic, cost, sparse.csc_matrix(matrix), bound, kinds, settings
    ).solve()
    if solution.status != clarabel.SolverStatus.Solved:
        return solve_with_cvxpy(cones, levels)
    z = np.array(solution.x[:size])
    return Solution(z[1:] / z[0], np.reshape(solution.z[linear:], (count, rows + 1))[:, 1:])
