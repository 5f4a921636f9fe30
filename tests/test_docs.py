"""Run the code in the README and the docs, and keep their links and names true."""

import re
from pathlib import Path

import pytest
from matplotlib import pyplot

from .test_public_api import PUBLIC

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def code(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", text(page), flags=re.DOTALL))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if code(page)])
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(code(page), page, "exec"), {})
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")([^)#"]+)', text(page))
    assert [name for name in targets if not (PAGES[page].parent / name).exists()] == []


def test_the_reference_lists_every_public_name_and_parameter():
    names = [path.rpartition(".")[2] for path in PUBLIC]
    names += PUBLIC["opd_kriging.LogGaussianOPDRegressor"]().get_params()
    assert [name for name in names if f"`{name}`" not in text("api.md")] == []
