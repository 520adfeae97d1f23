"""Finds the columns that hold the time, and converts them to the model's t.

- `choice.py` chooses the main column.
- `codes.py` recognises numbers that stand for dates, such as 202103.
- `completeness.py` asks whether another column is a part of the time too.
- `conversion.py` computes t for each row, with `combined.py` for a time in several columns.

`parts.py` says which part of a time a column could be, and `context.py` holds what is known beside the cells.
"""
