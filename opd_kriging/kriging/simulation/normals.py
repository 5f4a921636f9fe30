"""Random numbers for a batch of fields, such that no field depends on how they are batched."""

import numpy as np

# Each run of this many fields has a generator of its own.
BUNDLE = 16


class Normals:
    """Standard normals in single precision, with a column for each field."""

    def __init__(self, seeds: np.ndarray) -> None:
        self._generators = [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]

    def draw(self, rows: int) -> np.ndarray:
        """Return the next rows."""
        normals = np.empty((rows, len(self._generators), BUNDLE), dtype=np.float32)
        for number, generator in enumerate(self._generators):
            normals[:, number] = generator.standard_normal((rows, BUNDLE), dtype=np.float32)
        return normals.reshape(rows, len(self._generators) * BUNDLE)

    def scaled(self, variances: np.ndarray) -> np.ndarray:
        """Return a row for each variance."""
        normals = self.draw(len(variances))
        normals *= np.sqrt(variances).astype(np.float32)[:, None]
        return normals
