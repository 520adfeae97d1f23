"""What is integrated: the right-hand side, its Jacobian and its discontinuities."""
