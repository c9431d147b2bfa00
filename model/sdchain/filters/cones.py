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

    The objective equals Σ y[i]·C[i] z. A new column c of C can lower it only if |Σ y[i]·c[i]|
    exceeds the objective.
    """

    parts: NDArray[np.float64]
    duals: NDArray[np.float64]


def solve_with_cvxpy(cones: NDArray[np.float64], levels: int) -> Solution:
    """Solve the cone program through CVXPY."""
    import cvxpy as cp

    count, rows, size = cones.shape
    z, worst = cp.Variable(size), cp.Variable()
    images = cp.reshape(cones.reshape(-1, size) @ z, (count, rows), order="C")
    bounds = cp.SOC(worst * np.ones(count), images, axis=1)
    run_clarabel(cp.Problem(cp.Minimize(worst), [bounds, 1 + cp.norm1(z[1:]) <= levels * z[0]]))
    return Solution(z.value[1:] / z.value[0], -bounds.dual_value[1].reshape(count, rows))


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

    The variables x are z, bounds u ≥ |z[1:]|, and the objective t. Clarabel requires
    `bound` - `matrix` x to lie in the cones. The rows say, in turn, that ±z[1:] ≤ u, that
    1 + Σu ≤ M z[0], and that ‖C[i] z‖ ≤ t for each i.
    """
    count, rows, size = cones.shape
    parts = size - 1
    linear_rows = 2 * parts + 1
    matrix = np.zeros((linear_rows + count * (rows + 1), size + parts + 1))
    index = np.arange(parts)
    matrix[index, 1 + index], matrix[parts + index, 1 + index] = 1, -1
    matrix[index, size + index] = matrix[parts + index, size + index] = -1
    matrix[linear_rows - 1, 0], matrix[linear_rows - 1, size:-1] = -levels, 1
    blocks = matrix[linear_rows:].reshape(count, rows + 1, -1)
    blocks[:, 0, -1], blocks[:, 1:, :size] = -1, cones
    bound, cost = np.zeros(len(matrix)), np.zeros(matrix.shape[1])
    bound[linear_rows - 1], cost[-1] = -1, 1

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = False
    cone_types = [clarabel.NonnegativeConeT(linear_rows)]
    cone_types += [clarabel.SecondOrderConeT(rows + 1)] * count
    quadratic = sparse.csc_matrix((len(cost), len(cost)))
    solution = clarabel.DefaultSolver(
        quadratic, cost, sparse.csc_matrix(matrix), bound, cone_types, settings
    ).solve()
    if solution.status != clarabel.SolverStatus.Solved:
        return solve_with_cvxpy(cones, levels)
    z = np.array(solution.x[:size])
    return Solution(z[1:] / z[0], np.reshape(solution.z[linear_rows:], (count, rows + 1))[:, 1:])
