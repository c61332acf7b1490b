"""The active-set modified Newton-Raphson (AMNR) solver.

AMNR starts from the empty model and lowers the penalty's strength to the requested value. It moves
only the active (non-zero) coefficients, along the Newton-Raphson direction, as far as the next
knot: a strength at which a coefficient enters or leaves. See Vega-Hernández et al., "Active-set
strategy based on a general modified Newton-Raphson algorithm for variable selection in highly
ill-posed inverse problems" (2023).

- ``lasso_path.py`` follows the path of an L1 penalty for each column of the data.
- ``kernel.py`` is its compiled loop from knot to knot.
- ``continuation.py`` moves from the solution of one column to that of the next.
- ``row_amnr.py`` extends the method to the L21 penalty.
"""

from ...problem import Problem, Result
from ..base import Solver
from ..common import reduction, variances
from ..common.singular_operator import with_singular_operators
from . import row_amnr


def _why_unsupported(problem: Problem) -> str | None:
    return (variances if problem.tied else reduction).why_unsupported(problem)


def _run(problem: Problem) -> Result:
    if problem.tied:
        return variances.run_on_rows(problem, row_amnr.solve_rows, reduction.TOLERANCE)
    from .lasso_path import solve_columns  # loads Numba

    return solve_columns(problem)


SOLVER = with_singular_operators(Solver("amnr", _why_unsupported, _run), reduction.TOLERANCE)
