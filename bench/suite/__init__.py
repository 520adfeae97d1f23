"""Suite files to validated cases."""
