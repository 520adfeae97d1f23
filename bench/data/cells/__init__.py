"""What a cell means: `numbers.py`, `clocks.py` for times of day, `dates.py`, and `periods.py` for weeks etc.

One cell may have several readings, as 01/02/2021 does. The choice is made for a column at once.
"""
