"""Checks a solver against what it declares, on problems with closed forms or on a model of the user's.

This is `bench check` and `bench.check_solver`. Start reading at `checks`.

- `checks` chooses the checks that apply to a solver, runs them, and reports the findings.
- `conditions` checks the coefficients, with no run: order conditions and zero-stability.
- `convergence` checks that the error falls with the step size or the tolerance.
- `behaviour` checks what must hold at any accuracy, such as positivity and conservation.
- `dense` checks the dense output of an external solver.
- `compilation` checks that a compiled step agrees with Python.
- `trial` runs one solver on one problem, with a bound on the work.
- `problems` has the built-in problems, and makes one of a user's model.

To add a check, write a function from a `Trial` to a `Verdict`, and list it in `checks._plan`.
"""

from bench.conformance.checks import check_solver, findings, summary

__all__ = ["check_solver", "findings", "summary"]
