"""Which terms of an epidemic model are new infections."""
