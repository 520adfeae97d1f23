"""Model files to `Model`, and the structure that its equations imply."""
