"""Where a method is stable on y' = λ·y."""
