"""Files made from lines of text."""

import io

from opd_kriging import read_survey


def read(*lines, **options):
    return read_survey(io.BytesIO("\n".join(lines).encode()), **options)


def cells(column):
    """Return a column as a list, with None for an empty cell."""
    return [None if cell != cell else cell for cell in column]
