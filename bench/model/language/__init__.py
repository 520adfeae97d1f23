"""The language of model files: its keys, names, families, tables and events."""
