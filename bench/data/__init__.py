"""Tables of measurements, as spreadsheets and people write them."""
