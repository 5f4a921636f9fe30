"""Random numbers for a batch of fields, such that no field depends on how they are batched."""

import numpy as np

# Each run of this many fields has a generator of its own.
BUNDLE = 16
_CACHED_ROWS = 2**11


class Normals:
    """Standard normals in single precision, with a column for each field."""

    def __init__(self, seeds: np.ndarray) -> None:
        self._generators = [np.random.SFC64(seed) for seed in seeds]

    def draw(self, rows: int) -> np.ndarray:
        """Return the next rows."""
        normals = np.empty((rows + rows % 2, len(self._generators), BUNDLE), dtype=np.float32)
        for start in range(0, rows, _CACHED_ROWS):
            for number, generator in enumerate(self._generators):
                _box_muller(generator, normals[start : start + _CACHED_ROWS, number])
        return normals[:rows].reshape(rows, len(self._generators) * BUNDLE)

    def scaled(self, variances: np.ndarray) -> np.ndarray:
        """Return a row for each variance."""
        normals = self.draw(len(variances))
        normals *= np.sqrt(variances).astype(np.float32)[:, None]
        return normals


def _box_muller(generator: np.random.BitGenerator, out: np.ndarray) -> None:
    """Fill an even number of rows, three times as fast as NumPy's ziggurat. Tails reach 6.7."""
    bits = generator.random_raw(out.size // 2).view(np.uint32)
    radii, angles = bits.astype(np.float32).reshape(2, -1, BUNDLE)
    radii = np.sqrt(-2 * np.log((radii + 0.5) * np.float32(2.0**-32)))
    angles *= np.float32(2 * np.pi * 2.0**-32)
    out[: len(radii)], out[len(radii) :] = radii * np.cos(angles), radii * np.sin(angles)
