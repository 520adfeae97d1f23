"""Numbers, dates, periods and clock times in cells."""
