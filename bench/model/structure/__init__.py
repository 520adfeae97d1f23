"""What a model's equations imply: invariants, accumulators, discontinuities and series."""
