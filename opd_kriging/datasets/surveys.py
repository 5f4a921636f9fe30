"""Load the bundled surveys."""

from importlib import resources

import pandas as pd
from sklearn.utils import Bunch

_JURA_METALS = ("Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn")
_JURA_UNITS = dict.fromkeys(["Xloc", "Yloc"], "km") | dict.fromkeys(_JURA_METALS, "mg/kg")
_MEUSE_UNITS = {"x": "m", "y": "m"} | dict.fromkeys(["cadmium", "copper", "lead", "zinc"], "mg/kg")


def load_meuse() -> Bunch:
    """Load zinc in the topsoil of a floodplain of the Meuse, with the paper's covariates.

    Collected by M. Rikken and R. van Rijn (1993) and compiled by E. Pebesma for the R package sp.
    The data are under GPL-2.0-or-later.

    Returns
    -------
    Bunch
        data, grid : DataFrame
            The 155 samples and 3,103 cells of 40 m. Columns x and y (metres, EPSG:28992), dist
            (scaled distance to the river), soil and ffreq (categorical), and x_std (x standardised
            by the samples' mean and standard deviation).
        target : Series
            Zinc in mg/kg.
        duplicates : ndarray of shape (18, 2)
            Repeat measurements of zinc.
        frame : DataFrame
            Every column of the survey, with x_std.

    Examples
    --------
    >>> meuse = load_meuse()
    >>> meuse.data.shape, meuse.grid.shape
    ((155, 6), (3103, 6))
    """
    frame, grid = _read("meuse.csv"), _read("meuse_grid.csv")
    columns = ["x", "y", "dist", "soil", "ffreq", "x_std"]
    for table in (frame, grid):
        table["x_std"] = (table["x"] - frame["x"].mean()) / frame["x"].std()
        for name in ("soil", "ffreq"):
            table[name] = pd.Categorical(table[name], categories=[1, 2, 3])
        table.attrs["units"] = {name: unit for name, unit in _MEUSE_UNITS.items() if name in table}
    return Bunch(
        data=frame[columns].copy(),
        target=frame["zinc"].astype(float),
        grid=grid[columns].copy(),
        duplicates=_read("meuse_duplicates.csv").to_numpy(dtype=float, copy=True),
        frame=frame,
    )


def load_jura(metal: str = "Zn") -> Bunch:
    """Load a metal in the topsoil of the Swiss Jura, with the survey's own test sites.

    From Goovaerts (1997), through the R package gstat. The data are under GPL-2.0-or-later.

    Parameters
    ----------
    metal : {"Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"}, default="Zn"
        The target.

    Returns
    -------
    Bunch
        data, test_data : DataFrame
            259 and 100 sites. Columns x and y (km), and rock and landuse (categorical).
        target, test_target : Series
            The metal in mg/kg.
        frame, test_frame : DataFrame
            Every column of the survey, under its original name.

    Examples
    --------
    >>> jura = load_jura("Cd")
    >>> jura.data.shape, jura.test_target.shape
    ((259, 4), (100,))
    """
    if metal not in _JURA_METALS:
        raise ValueError(f"metal must be one of {_JURA_METALS}; got {metal!r}.")
    names = {"Xloc": "x", "Yloc": "y", "Rock": "rock", "Landuse": "landuse"}
    jura = Bunch()
    for prefix, file in (("", "jura_train.csv"), ("test_", "jura_test.csv")):
        frame = jura[f"{prefix}frame"] = _read(file)
        frame.attrs["units"] = dict(_JURA_UNITS)
        data = frame[list(names)].rename(columns=names)
        data.attrs = {"units": {"x": "km", "y": "km"}}
        jura[f"{prefix}data"] = data.astype({"rock": "category", "landuse": "category"})
        jura[f"{prefix}target"] = frame[metal].copy()
    return jura


def _read(name: str) -> pd.DataFrame:
    with (resources.files("opd_kriging.datasets") / "data" / name).open("rb") as file:
        return pd.read_csv(file)
