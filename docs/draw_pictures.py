"""Run each page that shows results, and keep what its code draws and prints: ``make pictures``."""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

from opd_kriging import LogGaussianOPDRegressor
from opd_kriging.datasets import load_meuse

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
# A text block straight after a Python block shows what that block prints.
BLOCK = re.compile(r"```python\n(?P<code>.*?)```(?:\n\n```text\n(?P<printed>.*?)```)?", re.DOTALL)
# This picture is not drawn by a page's code. It shows the report that one page writes, as printed.
PRINTED, PRINTED_PAGE = "report.png", DOCS / "report.md"
# Nor is this one, whose code would teach matplotlib and not λ.
LAMBDA, LAMBDA_PAGE = "lambda.png", DOCS / "choosing.md"
_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_OFFLINE = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --no-pdf-header-footer"
)


def pictures_shown(text: str) -> list[str]:
    """Return the names of the files in docs/pictures that a page shows."""
    return re.findall(r'[("](?:docs/)?pictures/([\w-]+\.png)', text)


def pictures_drawn(text: str) -> list[str]:
    """Return those that the page's own code draws. It may also show another page's."""
    return [name for name in pictures_shown(text) if f'"{name}"' in text]


def print_report(report: Path, picture: Path) -> bool:
    """Set the first two printed pages side by side, if Chromium and pdftoppm are installed."""
    browser = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if browser is None or shutil.which("pdftoppm") is None:
        return False
    folder = report.parent
    options = [*_OFFLINE.split(), f"--user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium refuses root otherwise.
        options.append("--no-sandbox")
    for command in (
        [browser, *options, f"--print-to-pdf={folder / 'report.pdf'}", report.as_uri()],
        ["pdftoppm", "-r", "90", "-l", "2", "-png", "report.pdf", "sheet"],
    ):
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=120)
    sheets = map(pyplot.imread, sorted(folder.glob("sheet-*.png")))
    framed = [np.pad(sheet, [(6, 6), (6, 6), (0, 0)], constant_values=0.85) for sheet in sheets]
    pyplot.imsave(picture, np.hstack(framed))
    return True


def draw_lambda(picture: Path) -> None:
    """Show what three values of λ make of one site's distribution, and of the whole map."""
    meuse = load_meuse()
    model = LogGaussianOPDRegressor(duplicates=meuse.duplicates).fit(meuse.data, meuse.target)
    predictive = model.predict_distribution(meuse.grid)
    figure, axes = pyplot.subplots(2, 3, figsize=(9, 5), height_ratios=[1, 2], layout="constrained")
    site, zinc = predictive[0], np.arange(100, 2100)
    density = np.exp(site.logpdf(zinc))
    for (curve, plan), lam in zip(axes.T, [-6, 0, 6], strict=True):
        (value,), high = site.opd(lam), predictive.opd(lam) > 500
        curve.fill_between(zinc, density, color="0.87")
        curve.fill_between(zinc, density, where=zinc > value, color="C1", alpha=0.6)
        curve.axvline(value, color="black")
        risk = f"Too low\n{site.exceedance(value)[0]:.0%} of\nthe time"
        curve.text(2100, density.max() / 2, risk, color="chocolate", ha="right")
        curve.set(title=f"λ = {lam}: predict {value:.0f}", xlabel="Zinc at one place", yticks=[])
        curve.spines[["top", "left", "right"]].set_visible(False)
        colors = np.where(high, "C3", "0.87")
        plan.scatter("x", "y", s=6, c=colors, marker="s", linewidths=0, data=meuse.grid)
        share = f"{high.mean():.0%} of the land\nis predicted\nover 500 mg/kg"
        plan.text(0.05, 0.75, share, color="C3", transform=plan.transAxes)
        plan.set_aspect(1, "datalim")
        plan.axis("off")
    figure.savefig(picture, dpi=110)
    pyplot.close(figure)


def run(page: Path) -> str:
    """Run a page's code in the working folder, and return the page with its output up to date."""
    names: dict[str, Any] = {}

    def run_block(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block["code"], page.name, "exec"), names)
        if block["printed"] is None or not printed.getvalue():
            return block[0]
        lines = "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
        return f"```python\n{block['code']}```\n\n```text\n{lines}```"

    try:
        return BLOCK.sub(run_block, page.read_text(encoding="utf-8"))
    finally:
        pyplot.close("all")


def _prints(page: Path) -> bool:
    return any(block["printed"] is not None for block in BLOCK.finditer(page.read_text("utf-8")))


def main() -> None:
    """Redraw the pictures of the pages named on the command line, or of every page."""
    pyplot.switch_backend("agg")
    if LAMBDA_PAGE.name in (sys.argv[1:] or [LAMBDA_PAGE.name]):
        draw_lambda(DOCS / "pictures" / LAMBDA)
    for page in PAGES:
        drawn = pictures_drawn(page.read_text(encoding="utf-8"))
        if (drawn or page == PRINTED_PAGE or _prints(page)) and page.name in (
            sys.argv[1:] or [page.name]
        ):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                page.write_text(run(page), encoding="utf-8")
                for name in drawn:
                    shutil.copyfile(name, DOCS / "pictures" / name)
                if page == PRINTED_PAGE:
                    done = print_report(Path(folder, "report.html"), DOCS / "pictures" / PRINTED)
                    drawn.append(
                        PRINTED + " is kept, as it needs Chromium and pdftoppm" * (not done)
                    )
            print(f"{page.name}: {', '.join(drawn)}")


if __name__ == "__main__":
    main()
