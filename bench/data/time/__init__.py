"""Which columns of a file hold the time, and the model's t for each row."""
