"""Chooses the kind of problem for a model. Nothing that integrates makes this choice again."""

from bench.model.model import Model
from bench.problem.equations import EquationProblem
from bench.problem.function import FunctionProblem
from bench.problem.problem import Problem


def problem_of(model: Model, piece: Model | None = None) -> Problem:
    """Returns the problem that a model poses. `piece` is its smooth piece, if it has switches."""
    kind = EquationProblem if model.has_equations else FunctionProblem
    return kind(model, piece)
