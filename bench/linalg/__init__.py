"""The linear and nonlinear solves of an implicit step, written as generated code.

Start with `newton`, which solves for the stages of a step.

    system          What these solves need of a problem: its right-hand side and Jacobian.
    elimination     Gaussian elimination, written out for one sparsity pattern.
    library         LAPACK and SuperLU, for a large matrix or a bad pivot.
    factors         The factorisation of I - c·J, by one or the other.
    reuse           The one object that decides when a Jacobian or its factors are used again.
    error_weights   The error allowed in each state, which the step size controller shares.
    newton          The simplified Newton iteration, for a step that can be shortened.
    continuation    Newton's method with continuation in the step size, for one that cannot.
"""
