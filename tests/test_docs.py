"""Run the code in the README and the docs, and keep their links, pictures and names true."""

import re

import pytest

from docs.draw_pictures import (
    DOCS,
    LAMBDA,
    PAGES,
    PRINTED,
    draw_lambda,
    pictures_drawn,
    pictures_shown,
    run,
)

from .test_public_api import PUBLIC, describe

TEXTS = {page: page.read_text(encoding="utf-8") for page in PAGES}


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"```.*?```", "", TEXTS[page], flags=re.DOTALL)


def links(page):
    """Return the file and the heading that each link within the repository leads to."""
    found = re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', prose(page))
    return [((page.parent / (name or page.name)).resolve(), heading) for name, heading in found]


def headings(page):
    titles = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.slow
@each([page for page in PAGES if "```python" in TEXTS[page]])
def test_code_runs_and_draws_the_pictures_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page)
    assert [name for name in pictures_drawn(TEXTS[page]) if not (tmp_path / name).exists()] == []


def test_running_a_page_renews_only_what_it_prints(tmp_path):
    page = tmp_path / "page.md"
    template = (
        "```python\na = 2\n```\n\n```text\nkept\n```\n```python\nprint(a)\n```\n\n```text\n{}\n```"
    )
    page.write_text(template.format("stale"))
    assert run(page) == template.format(2)


def test_every_picture_is_shown():
    shown = {name for text in TEXTS.values() for name in pictures_shown(text)}
    assert {path.name for path in (DOCS / "pictures").glob("*.png")} == shown
    drawn = {name for text in TEXTS.values() for name in pictures_drawn(text)}
    assert drawn == shown - {PRINTED, LAMBDA}


def test_the_picture_of_lambda_can_be_drawn(tmp_path):
    draw_lambda(tmp_path / LAMBDA)
    assert (tmp_path / LAMBDA).exists()


@each(PAGES)
def test_links_lead_somewhere(page):
    assert [path for path, _ in links(page) if not path.exists()] == []
    assert [(path, name) for path, name in links(page) if name and name not in headings(path)] == []


@each([DOCS.parent / "README.md", DOCS / "index.md"])
def test_the_contents_list_every_page(page):
    assert set(DOCS.glob("*.md")) - {page} - {path for path, _ in links(page)} == set()


@each(PAGES)
def test_the_expected_losses_are_spelt_out(page):
    text = " ".join(prose(page).lower().split())
    for short, words in (("elp", "predictive distribution"), ("elj", "joint distribution")):
        assert not re.search(rf"\b{short}\b", text) or f"under the {words}" in text


def test_the_reference_lists_every_public_name_member_and_parameter():
    names = {line.partition("(")[0].rpartition(".")[2] for line in describe()}
    names |= PUBLIC["opd_kriging.LogGaussianOPDRegressor"]().get_params().keys()
    assert sorted(name for name in names if f"`{name}`" not in TEXTS[DOCS / "api.md"]) == []
