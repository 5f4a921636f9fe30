"""The paper's analysis of zinc in the Meuse floodplain: ``python -m opd_kriging``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .datasets import load_meuse
from .estimator.regressor import LogGaussianOPDRegressor
from .evaluation.cross_validation import loocv_coverage
from .kriging.covariance.families import Spherical
from .plotting import MapDisplay
from .report import write_report
from .safe_writing import replacing

# As printed by Pearse, Cressie and Gunawan. Our own fit never sees them.
_PAPER_TREND = [
    [6.973, 6.680, 7.266],
    [-2.152, -2.934, -1.369],
    [-0.150, -0.354, 0.055],
    [-0.130, -0.438, 0.178],
    [-0.593, -0.718, -0.468],
    [-0.621, -0.812, -0.431],
    [-0.148, -0.378, 0.083],
]
_PAPER_COVARIANCE = [0.1855, 991.76, 0.0313, 0.0053, 6]
_PAPER_COVERAGE = {
    "conditional": [0.923, 0.923, 0.923, 0.923, 0.935, 0.935, 0.935],
    "unconditional": [0.935, 0.942, 0.942, 0.948, 0.948, 0.948, 0.948],
}
_EXAMPLE_THRESHOLD = 500


def main(argv: Sequence[str] | None = None) -> None:
    """Fit Meuse, print our results and the paper's, and write a map, a table and a report."""
    parser = argparse.ArgumentParser(prog="python -m opd_kriging", description=main.__doc__)
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("output"),
        help="the folder to write to (default: output)",
    )
    parser.add_argument(
        "--lam", type=float, default=-0.5, help="the power to map (default: the paper's -0.5)"
    )
    options = parser.parse_args(argv)
    if not np.isfinite(options.lam):
        parser.error(f"--lam must be a finite number; got {options.lam}")
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--output must be a folder that can be written to: {error}")

    meuse = load_meuse()
    model = LogGaussianOPDRegressor(
        options.lam, duplicates=meuse.duplicates, interval="unconditional"
    )
    model.fit(meuse.data, meuse.target)
    _print_estimates(model)
    _print_coverage(model, meuse)
    _write_results(model, meuse.grid, options.output)


def _print_estimates(model: LogGaussianOPDRegressor) -> None:
    ours = model.summary()[["estimate", "lower", "upper"]]
    paper = pd.DataFrame(_PAPER_TREND, ours.index, ours.columns)
    print("Trend in log zinc, with 95% confidence intervals")
    print(pd.concat({"ours": ours, "paper": paper}, axis=1).round(3).to_string())
    estimates = {
        "partial sill": model.covariance_.partial_sill,
        "range (m)": model.covariance_.range,
        "microscale variance": model.microscale_variance_,
        "error variance": model.error_variance_,
        "iterations": model.n_iter_,
    }
    table = pd.DataFrame({"ours": estimates}).assign(paper=_PAPER_COVARIANCE)
    print("\nSpherical covariance")
    print(table.to_string(float_format=lambda value: f"{round(value, 4):.6g}"))


def _print_coverage(model: LogGaussianOPDRegressor, meuse: Bunch) -> None:
    print("\nLeave-one-out coverage of 95% intervals, with the parameters held as in the paper")
    partial_sill, reach, microscale, error, _ = _PAPER_COVARIANCE
    published = LogGaussianOPDRegressor(
        covariance=Spherical(partial_sill, reach, microscale + error),
        error_variance=error,
        fixed_coef=[row[0] for row in _PAPER_TREND],
    )
    tables = {
        name: loocv_coverage(held, meuse.data, meuse.target, refit=False)
        for name, held in (("our estimates", model), ("paper's estimates", published))
    }
    tables["paper's table"] = pd.DataFrame(_PAPER_COVERAGE, tables["our estimates"].index)
    print(pd.concat(tables, axis=1).round(3).to_string())


def _write_results(model: LogGaussianOPDRegressor, grid: pd.DataFrame, folder: Path) -> None:
    from matplotlib.figure import Figure

    table = model.predict_distribution(grid).to_frame(model.lam, model.interval)
    table_path, map_path = folder / "meuse_predictions.csv", folder / "meuse_map.png"
    with replacing(table_path) as temporary:
        grid[["x", "y"]].join(table).to_csv(temporary, index=False)
    figure = Figure(figsize=(10, 5), layout="constrained")
    titles = {
        "prediction": f"Zinc, predicted with λ = {model.lam:g}",
        "width": "Width of the 95% unconditional interval",
    }
    for ax, (column, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        MapDisplay.from_estimator(model, grid, column, label="mg/kg", ax=ax)
        ax.set(title=title, xlabel="Easting (m)", ylabel="Northing (m)")
    with replacing(map_path) as temporary:
        figure.savefig(temporary, dpi=110)
    report_path = write_report(
        model,
        folder / "meuse_report.html",
        grid,
        thresholds=[_EXAMPLE_THRESHOLD],
        title="Zinc in the topsoil of a floodplain of the Meuse",
    )
    print(f"\nWrote {map_path}, {table_path} and {report_path}")


if __name__ == "__main__":
    main()
