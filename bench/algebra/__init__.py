"""Text to expression graphs, and the algebra on them."""
