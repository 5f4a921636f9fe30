"""Random numbers for a batch of fields, such that no field depends on how they are batched."""

import numpy as np

# Each run of this many fields has a generator of its own.
BUNDLE = 16
# A generator's bits are paired within blocks of rows, and this many blocks stay in the cache.
_BLOCK, _CACHED_BLOCKS = 2**11, 4


class Normals:
    """Standard normals in single precision, with a column for each field."""

    def __init__(self, seeds: np.ndarray) -> None:
        self._generators = [np.random.SFC64(seed) for seed in seeds]

    def draw(self, rows: int) -> np.ndarray:
        """Return the next rows."""
        normals = np.empty((rows + rows % 2, len(self._generators), BUNDLE), dtype=np.float32)
        whole = len(normals) - len(normals) % _BLOCK
        blocks = normals[:whole].reshape(-1, _BLOCK, *normals.shape[1:])
        parts = np.split(blocks, range(_CACHED_BLOCKS, len(blocks), _CACHED_BLOCKS))
        for part in filter(np.size, [*parts, normals[None, whole:]]):
            for number, generator in enumerate(self._generators):
                _box_muller(generator, part[:, :, number])
        return normals[:rows].reshape(rows, len(self._generators) * BUNDLE)

    def scaled(self, variances: np.ndarray) -> np.ndarray:
        """Return a row for each variance."""
        normals = self.draw(len(variances))
        normals *= np.sqrt(variances).astype(np.float32)[:, None]
        return normals


def _box_muller(generator: np.random.BitGenerator, out: np.ndarray) -> None:
    """Fill blocks of even length, three times as fast as NumPy's ziggurat. Tails reach 6.7."""
    bits = generator.random_raw(out.size // 2).view(np.uint32)
    radii, angles = bits.astype(np.float32).reshape(len(out), 2, -1, BUNDLE).swapaxes(0, 1)
    radii = np.sqrt(-2 * np.log((radii + 0.5) * np.float32(2.0**-32)))
    angles *= np.float32(2 * np.pi * 2.0**-32)
    for half, wave in zip(np.split(out, 2, axis=1), (np.cos, np.sin), strict=True):
        np.multiply(radii, wave(angles), out=half)
