"""Reads tables of measurements, as spreadsheets and people write them.

Nothing is guessed silently. What has two plausible readings raises `InputError`, which names the key that
settles it, and every result comes with notes on how it was read. Start with `series.py`, which calls the rest
in turn:

- `sheet.py` reads a file into rows of cells, with `workbook.py` for .xlsx files and `frames.py` for pandas.
- `columns.py` finds the headings, and the columns below them.
- `rows.py` decides which rows count.
- `time/` finds the columns that hold the time, and converts them to the model's t.

All of these use `cells/` for the meaning of one cell, `headings.py` for that of a heading, and `keys.py` for
what the user has said. `python_values.py` turns arrays and frames into the values of a TOML file.
"""
