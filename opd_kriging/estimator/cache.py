"""`memory=`: keep fits in a folder, so that estimators which differ only in λ share one."""

import functools
import hashlib
import io
import os
import pickle
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from types import NoneType
from typing import Any, Self

import joblib
import numpy as np
import pandas as pd
import scipy
import sklearn
from sklearn.base import clone

from .. import alerts
from ..kriging.model import KrigingModel
from .fitted_model import FittedModel
from .fitting import fit_model
from .saving import saved_state

# Every parameter that is not named here is part of the key, so a new one is safe by default.
NEED_NO_FIT = frozenset(
    ["lam", "interval", "confidence_level", "target", "calibration", "n_jobs", "verbose", "memory"]
)
_UNPICKLABLE = (pickle.PicklingError, TypeError, AttributeError)


def fit_or_recall(estimator: Any, X: Any, y: Any, sample_error_variance: Any) -> FittedModel:
    """Return the model that `fit_model` gives, from the estimator's `memory` if it is there."""
    fit = functools.partial(fit_model, estimator, X, y, sample_error_variance)
    if (memory := _opened(estimator.memory)) is None:
        return fit()
    try:
        key = _key(estimator, X, y, sample_error_variance)
    except _UNPICKLABLE as error:
        alerts.warn(
            f"This fit is not kept in memory=, as its data or parameters cannot be pickled "
            f"({str(error)[:200]}). Replace any lambda with a named function, or set memory=None.",
            alerts.WarningKind.ARGUMENT,
        )
        return fit()

    fresh: list[FittedModel] = []

    def work() -> tuple[Any, ...]:
        with alerts.withheld(again=True) as heard:
            fresh.append(fit())
        return saved_state.save_model(fresh[0]), heard, estimator.random_state

    shelf = memory.cache(_result_of)
    state, heard, random_state = _recalled(shelf, key, work)
    if fresh:
        model = fresh[0]  # It still has its factor, which is not kept.
    else:
        model = saved_state.restore_model(state)
        _catch_up(estimator.random_state, random_state)
        alerts.repeat(heard)
    model.kriging = _KeptKriging.of(model.kriging, shelf, key)
    return model


class _KeptKriging(KrigingModel):
    """Keeps what it kriges at a fold's test rows too, so that a search factorises nothing again."""

    # These are no fields, so a model that `replace` makes from this one keeps nothing.
    shelf: Any = None
    key: str = ""

    @classmethod
    def of(cls, kriging: KrigingModel, shelf: Any, key: str) -> Self:
        """Wrap a model, with all that it has derived so far."""
        kept = cls(**{item.name: getattr(kriging, item.name) for item in fields(kriging)})
        vars(kept).update(vars(kriging), shelf=shelf, key=key)
        return kept

    def moments(self, coordinates: np.ndarray, *others: Any, **named: Any) -> Any:
        """See `KrigingModel.moments`. Maps are not kept, as they would fill the folder."""
        krige = functools.partial(super().moments, coordinates, *others, **named)
        if self.shelf is None or len(coordinates) > len(self.samples.values):
            return krige()
        key = _digest(pickle.dumps((self.key, coordinates, others, named)))
        try:
            moments, heard = _recalled(self.shelf, key, functools.partial(_with_warnings, krige))
        except OSError:  # A fitted model must outlive its folder.
            return krige()
        alerts.repeat(heard)
        return moments


def _with_warnings(work: Callable[[], Any]) -> tuple[Any, list[alerts.Alert]]:
    with alerts.recording(quiet=True) as heard:
        return work(), heard


class _Job:
    """Some work, which joblib knows by its key alone."""

    def __init__(self, key: str, work: Callable[[], Any]) -> None:
        self.key, self.work = key, work

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (self.key,)

    def __repr__(self) -> str:
        return self.key


def _result_of(job: _Job) -> bytes:
    # Bytes load faster than joblib's own format, and `mmap_mode` cannot make them read-only.
    result = job.work()
    try:
        return pickle.dumps(result)
    except _UNPICKLABLE:  # A worker process has a class from the user's script only by value.
        return pickle.dumps(joblib.wrap_non_picklable_objects(result, keep_wrapper=False))


def _recalled(shelf: Any, key: str, work: Callable[[], Any]) -> Any:
    return pickle.loads(shelf(_Job(key, work)))


def _opened(memory: Any) -> Any:
    """Return an object like `joblib.Memory`, or None if nothing is to be kept."""
    if isinstance(memory, str | os.PathLike):
        try:
            return joblib.Memory(os.fspath(memory), verbose=0)
        except OSError as error:
            raise ValueError(
                f"memory={memory!r} cannot be used as a folder ({error.strerror}). Name one that "
                "can be written to."
            ) from None
    if memory is not None and not hasattr(memory, "cache"):
        raise ValueError(f"memory must be None, a folder or a joblib.Memory; got {memory!r}.")
    return None if getattr(memory, "location", "") is None else memory


def _key(estimator: Any, *data: Any) -> str:
    """Return a digest of everything that a fit depends on."""
    given = estimator.get_params(deep=False)
    parameters = {name: value for name, value in given.items() if name not in NEED_NO_FIT}
    if (learner := parameters["trend_model"]) is not None:
        parameters["trend_model"] = clone(learner), _code_behind(learner)
    # As in a saved model, a skgstat.Variogram stands for the covariance that it describes.
    parameters["covariance"] = saved_state.plain("covariance", parameters["covariance"])
    words = {
        name: x for name, x in parameters.items() if type(x) in (str, bool, int, float, NoneType)
    }
    others = [_contents(value) for name, value in parameters.items() if name not in words]
    # joblib hashes one object at a time, in Python, so what text can say exactly is said in text.
    return str(joblib.hash([repr((_versions(), words)), others, *map(_contents, data)], "sha1"))


def _contents(value: Any) -> Any:
    """Return a table column by column, as its pickle also depends on how it was put together."""
    if isinstance(value, pd.DataFrame):
        parts = value.columns, value.index, *(column for _, column in value.items())
        cells = " ".join(map(_cells, parts)), list(value.index.names)
        return type(value), cells, value.attrs, getattr(value, "active_geometry_name", 0)
    if isinstance(value, pd.Series):
        return type(value), value.name, _cells(value.index), _cells(value), value.attrs
    # joblib sorts a dict, but the order of a table's columns matters.
    return (type(value), list(value.items())) if isinstance(value, dict) else value


def _cells(column: pd.Series | pd.Index) -> str:
    """Return a digest of a column's values and type, which includes any levels, zone or CRS."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return f"{dtype.ordered}{_cells(dtype.categories)}{_digest(column.array.codes.tobytes())}"
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return dtype.str + _digest(column.to_numpy().tobytes())
    pickler = pickle.Pickler(stream := io.BytesIO())
    pickler.fast = True  # Equal cells then pickle alike, whether or not they are one object.
    pickler.dump((repr(dtype), getattr(column.values, "crs", None), column.tolist()))
    return _digest(stream.getvalue())


def _code_behind(learner: Any) -> list[Any]:
    """Return what tells one version of a learner's classes and functions from another."""
    marks = []
    for part in [learner, *learner.get_params().values()]:
        code = part if callable(part) and hasattr(part, "__qualname__") else type(part)
        name = getattr(code, "__module__", None) or "builtins"
        if name == "__main__":  # A notebook can define the same name again.
            marks.append(joblib.wrap_non_picklable_objects(code, keep_wrapper=False))
        elif path := getattr(sys.modules.get(name), "__file__", None):
            package = sys.modules.get(name.partition(".")[0])
            marks.append((_source(path), str(getattr(package, "__version__", ""))))
    return marks


def _versions() -> list[str]:
    libraries = sys.modules[__name__.partition(".")[0]], np, scipy, pd, sklearn
    return [_own_source(), *(library.__version__ for library in libraries)]


@functools.cache
def _own_source() -> str:
    """Return a digest of this package, whose version number stays the same between commits."""
    return _digest("".join(map(_source, sorted(Path(__file__).parents[1].rglob("*.py")))).encode())


def _source(path: str | Path) -> str:
    return _digest(Path(path).read_bytes()) if os.path.isfile(path) else ""


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _catch_up(own: Any, after_fit: Any) -> None:
    """Advance the user's generator as far as the fit would have."""
    if isinstance(own, np.random.RandomState):
        own.set_state(after_fit.get_state(legacy=False))
    elif isinstance(own, np.random.Generator):
        own.bit_generator.state = after_fit.bit_generator.state
