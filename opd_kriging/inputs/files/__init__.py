"""Read a survey from a file, as laboratories and spreadsheets save it."""
