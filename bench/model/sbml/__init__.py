"""Reading SBML files."""
