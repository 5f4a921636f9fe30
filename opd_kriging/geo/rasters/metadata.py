"""The one place that reads what a raster says of itself: its CRS, geometry and packing.

rioxarray is asked first. Without it, as with the dask extra alone, the CF attributes still count.
"""

import contextlib
import importlib
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ...alerts import WarningKind, warn
from ...extras import require
from ...inputs.messages import listing
from ...inputs.places.crs import as_crs, same_crs
from .packing import (
    Packing,
    checked_against_values,
    integer_range,
    warn_of_mask_band,
    with_valid_range,
)

GRID_MAPPING = "spatial_ref"
# Where programs other than GDAL leave a CRS. pyproj reads whatever they hold.
_CRS_KEYS = (
    *("crs_wkt", "spatial_ref", "crs", "esri_pe_string", "pyproj_srs", "epsg_code", "epsg"),
    *("proj4", "proj4_params", "proj4string", "proj4text"),
)
_NODATA_KEYS = ("_FillValue", "missing_value", "fill_value", "nodata")
_SCALE_KEYS = ("scale_factor", "add_offset", "scales", "offsets")
_CF_DEGREES = (
    ("longitude", "degrees_east", "degree_east", "degrees_e", "degree_e"),
    ("latitude", "degrees_north", "degree_north", "degrees_n", "degree_n"),
)
_CF_PLANE = (("projection_x_coordinate",), ("projection_y_coordinate",))


class Raster:
    """A shallow copy of a Dataset or DataArray, and its metadata.

    `dims` are the x and y dimensions if rioxarray knows them, and `mapping` names the variable
    that holds the CRS. `transform` is the stored affine matrix, of shape (2, 3), from a cell
    corner's column and row to x and y. Slicing leaves it stale, so coordinates overrule it.
    """

    def __init__(self, grid: Any) -> None:
        self._xarray = require("xarray", "geo", "A grid")
        self._given, self.dims = grid, None
        is_layer = isinstance(grid, self._xarray.DataArray)
        dataset = (grid.to_dataset(name=grid.name or "layer") if is_layer else grid).copy()
        if _has_rioxarray():
            with contextlib.suppress(_rioxarray_error()):
                self.dims = (grid.rio.x_dim, grid.rio.y_dim)
        linked = [_link(holder) for holder in (*dataset.data_vars.values(), dataset)]
        self._mappings = [name for name in linked if name in dataset.variables]
        self._mappings += [name for name, held in dataset.variables.items() if _is_mapping(held)]
        self.lost_mapping = next((name for name in linked if name and name not in dataset), None)
        # A netCDF file's grid mapping is opened as a layer, where rioxarray does not look.
        self.dataset = dataset.set_coords(self._mappings)
        self.mapping = next(iter(self._mappings), None)

    def crs(self, used: list[Any]) -> str | None:
        """Return the CRS as WKT. The layers that are `used` are believed before the others."""
        dataset = self.dataset
        layers = dict(dataset.data_vars)
        own = {name: layers[name] for name in used if name in layers} or layers
        mappings = {name: self._probe(dataset[name].attrs) for name in self._mappings}
        whole = {"the Dataset": self._probe(attrs=dataset.attrs)}
        attributes = {"the Dataset": dataset} | {name: dataset[name] for name in dataset.variables}
        linked = any(_link(layer) in mappings or GRID_MAPPING in mappings for layer in own.values())
        for read, holders in (
            (_rioxarray_crs, own if linked else own | whole),
            (_rioxarray_crs, mappings),
            (_rioxarray_crs, layers),
            (_attribute_crs, attributes),
        ):
            if found := _agreed({name: _read_crs(read, name, it) for name, it in holders.items()}):
                links = [_link(layer) for layer in own.values()]
                self.mapping = next((name for name in links if name in mappings), self.mapping)
                self._warn_of_overruled(own, found)
                return found
        # All that is left is a CRS that rio.set_crs put on the object itself.
        return _read_crs(_rioxarray_crs, "the grid", self._given)

    @property
    def transform(self) -> np.ndarray | None:
        """The stored affine matrix, if there is one."""
        if not _has_rioxarray():
            return None
        mapping = self.dataset[self.mapping].attrs if self.mapping else {}
        holders = (*self.dataset.data_vars.values(), self.dataset)
        stored = [holder.attrs.get("transform") for holder in holders]
        stored = [it for it in stored if hasattr(it, "to_gdal") or np.shape(it) in ((6,), (9,))]
        probe = self._probe(mapping, {"transform": tuple(stored[0])} if stored else {})
        affine = probe.rio.transform()
        return None if affine.is_identity else np.reshape(tuple(affine)[:6], (2, 3))

    def described_pair(self, degrees: bool) -> list[Any] | None:
        """Return the variables that CF attributes call longitude and latitude, or x and y."""
        # Fewest dimensions first, as the bounds of cells may carry the same attributes.
        variables = sorted(self.dataset.variables.items(), key=lambda item: item[1].ndim)
        found = [
            [name for name, variable in variables if _says(variable, words)]
            for words in (_CF_DEGREES if degrees else _CF_PLANE)
        ]
        return [names[0] for names in found] if all(found) else None

    def is_about_a_rotated_pole(self, name: Any) -> bool:
        """Tell whether a coordinate is a longitude that means nothing without its CRS."""
        return name == "rlon" or _says(self.dataset[name], ("grid_longitude",))

    def is_in_kilometres(self, name: Any) -> bool:
        """Tell whether a coordinate says that it is in kilometres."""
        return _says(self.dataset[name], ("km", "kilometre", "kilometer", "kilometers"))

    def nodata(self, name: Any) -> tuple[Any, ...]:
        """Return a variable's nodata codes: its own, or else those of the Dataset."""
        layer = self.dataset[name]
        given = self._given if isinstance(self._given, self._xarray.DataArray) else None
        codes = nodata_of(given if given is not None and name in self.dataset.data_vars else layer)
        if codes or "_FillValue" in layer.encoding or name not in self.dataset.data_vars:
            return codes
        return _codes(self.dataset.attrs)

    def packing(self, name: Any) -> Packing:
        """Return how a variable stores its values."""
        layer, nodata = self.dataset[name], self.nodata(name)
        if layer.dtype.kind not in "iuf":
            return Packing(nodata)
        own = any(key in layer.attrs or key in layer.encoding for key in _SCALE_KEYS)
        shared = {} if own or name not in self.dataset.data_vars else self.dataset.attrs
        attrs = {**shared, **layer.attrs}
        scale = self._of_band(name, attrs.get("scale_factor", attrs.get("scales", 1)), attrs)
        offset = self._of_band(name, attrs.get("add_offset", attrs.get("offsets", 0)), attrs)
        on_disk = layer.encoding.get("rasterio_dtype", layer.encoding.get("dtype"))
        stored = layer.dtype if layer.dtype.kind != "f" or on_disk is None else np.dtype(on_disk)
        integers = integer_range(stored, attrs.get("_Unsigned"))
        packing = Packing(nodata, scale, offset, integers)
        # An axis is not masked: a longitude past 180 is a place, whatever range its file gave.
        if name in self.dataset.data_vars:
            packing = with_valid_range(packing, layer, stored, attrs)
            warn_of_mask_band(layer)
        if layer.dtype.kind != "f" or (scale, offset) == (1, 0):
            return packing
        # Arithmetic drops the encoding, so a layer that still has it is as the file held it.
        as_read = on_disk is not None and not any(key in layer.encoding for key in _SCALE_KEYS)
        return checked_against_values(packing, layer, as_read)

    def _warn_of_overruled(self, layers: dict[Any, Any], crs: str) -> None:
        """Notice a layer that was merged with another's grid mapping, which then hides its CRS."""
        for name, layer in layers.items():
            with contextlib.suppress(UnreadableCRS):
                own = None if _link(layer) else _read_crs(_attribute_crs, name, layer)
                if own is not None and not are_alike(own, crs):
                    warn(
                        f"The attributes of layer {name!r} put it in {as_crs(own).name}, but it is "
                        f"read in the grid's {as_crs(crs).name}. Use rio.reproject_match before "
                        "merging it, or delete an attribute that is out of date.",
                        WarningKind.GRID,
                    )

    def _of_band(self, name: Any, values: Any, attrs: Mapping[Any, Any]) -> float:
        """Return a layer's entry in a list that has one for each band of its file."""
        values, layer = np.ravel(values).astype(float), self.dataset[name]
        if len(set(values)) == 1:
            return float(values[0])
        names, layers = np.ravel(attrs.get("long_name", [])).tolist(), list(self.dataset.data_vars)
        band = np.ravel(layer.coords.get("band", [])).tolist()
        if len(band) == 1 and band[0] in range(1, len(values) + 1):
            return float(values[int(band[0]) - 1])
        if len(names) == len(values) and name in names:
            return float(values[names.index(name)])
        fault = (
            f"The bands have the scales or offsets {values.tolist()}, and layer {name!r} does not "
            "say which band it is"
        )
        remedy = "Open the file with mask_and_scale=True or band_as_variable=True."
        if len(layers) != len(values) or "band" in layer.dims:
            raise ValueError(f"{fault}. {remedy}")
        warn(
            f"{fault}, so the layers {layers} are taken to be the bands in order. {remedy}",
            WarningKind.GRID,
        )
        return float(values[layers.index(name)])

    def _probe(self, mapping: Any = None, attrs: Any = None) -> Any:
        """Return one cell with the given metadata and no other, for rioxarray to read."""
        coords = {} if mapping is None else {GRID_MAPPING: ((), 0, mapping)}
        attrs = {key: value for key, value in (attrs or {}).items() if key != "grid_mapping"}
        return self._xarray.DataArray([[0]], coords, ("y", "x"), attrs=attrs)


def nodata_of(layer: Any) -> tuple[Any, ...]:
    """Return the codes that mark a DataArray's missing cells, apart from NaN."""
    codes = _codes(layer.attrs)
    if layer.dtype.kind in "iu":
        codes += _codes(layer.encoding)  # Integers cannot have been masked.
    if not codes and layer.dtype.kind in "iuf" and _has_rioxarray():
        codes = _codes({"nodata": layer.rio.nodata})
    return codes


def are_alike(first: str, second: str) -> bool:
    """Tell whether two statements of a CRS agree, though a PROJ string names no datum."""
    if same_crs(first, second):
        return True
    code = as_crs(first).to_authority()
    return code is not None and code == as_crs(second).to_authority()


def crs_of(layer: Any) -> str | None:
    """Return a DataArray's CRS as WKT."""
    return Raster(layer.rename("layer")).crs([])


def mapping_attributes(crs: str | None, matrix: np.ndarray | None) -> dict[str, Any]:
    """Return the attributes of a grid mapping that rioxarray, GDAL and CF readers understand."""
    _has_rioxarray()  # Gives a result its `.rio`, to write GeoTIFFs.
    attrs = {}
    if crs is not None:
        # CF has no words for some projections. The WKT, which readers prefer, says it all.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(KeyError):
            attrs = as_crs(crs).to_cf()
        attrs |= {"crs_wkt": crs, "spatial_ref": crs}
    if matrix is not None:
        attrs["GeoTransform"] = " ".join(map(str, matrix[:, [2, 0, 1]].ravel().tolist()))
    return attrs


def _codes(attrs: Mapping[Any, Any]) -> tuple[Any, ...]:
    groups = [attrs[key] for key in _NODATA_KEYS if key in attrs] or [attrs.get("nodatavals")]
    codes = [code for group in groups for code in np.ravel(group).tolist()]
    return tuple(code for code in codes if code is not None and code == code)


def _link(holder: Any) -> str | None:
    """Return the name of the grid mapping, which CF may write as "name: x y"."""
    link = holder.encoding.get("grid_mapping", holder.attrs.get("grid_mapping"))
    return None if link is None else str(link).partition(":")[0]


def _is_mapping(variable: Any) -> bool:
    keys = ("crs_wkt", "spatial_ref", "grid_mapping_name", "GeoTransform")
    return variable.ndim == 0 and any(key in variable.attrs for key in keys)


def _says(variable: Any, words: tuple[str, ...]) -> bool:
    return any(str(variable.attrs.get(key)).lower() in words for key in ("standard_name", "units"))


def _rioxarray_crs(holder: Any) -> Any:
    crs = holder.rio.crs if _has_rioxarray() else None
    return crs.to_wkt(version="WKT2_2019") if crs else None


def _attribute_crs(holder: Any) -> Any:
    stated = next((holder.attrs[key] for key in _CRS_KEYS if key in holder.attrs), None)
    if stated is None and "grid_mapping_name" in holder.attrs:
        return require("pyproj", "geo", "A grid with a CRS").CRS.from_cf(holder.attrs)
    return stated


def _read_crs(read: Any, name: Hashable, holder: Any) -> str | None:
    try:
        crs = read(holder)
        return None if crs is None else as_crs(crs).to_wkt()
    except (RuntimeError, ValueError, KeyError) as error:
        raise UnreadableCRS(
            f"The CRS of {name!r} cannot be read ({error}). Say what it is with crs=."
        ) from error


class UnreadableCRS(ValueError):
    """A grid states a CRS that pyproj does not understand."""


def _agreed(stated: dict[Any, str | None]) -> str | None:
    known = {name: crs for name, crs in stated.items() if crs is not None}
    first = next(iter(known.values()), "")
    if not all(are_alike(first, crs) for crs in known.values()):
        each = listing(f"{name!r} is in {as_crs(crs).name}" for name, crs in known.items())
        raise ValueError(
            f"The grid has more than one CRS: {each}. Bring the layers onto one grid with "
            "rio.reproject_match, or correct a wrong label with rio.write_crs."
        )
    return first or None


def _has_rioxarray() -> bool:
    """Import rioxarray if it is there, which gives every xarray object its `.rio`."""
    try:
        importlib.import_module("rioxarray")
    except ImportError:
        return False
    return True


def _rioxarray_error() -> type[Exception]:
    return importlib.import_module("rioxarray.exceptions").RioXarrayError
