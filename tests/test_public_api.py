"""Pin the public names and signatures, and run their examples.

Released programs depend on every line of `public_api.txt`, so no line ever changes. A signature
may gain optional parameters at its end, and then gets a second line.
``python -m tests.test_public_api`` appends the lines that are missing.
"""

import ast
import doctest
import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import opd_kriging
from opd_kriging import datasets, plotting

PINNED = Path(__file__).with_name("public_api.txt")
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (opd_kriging, datasets, plotting)
    for name in module.__all__
}


def signature(function):
    found = inspect.signature(function)
    plain = [
        item.replace(annotation=item.empty)
        for item in found.parameters.values()
        if item.name not in ("self", "cls")
    ]
    return str(found.replace(parameters=plain, return_annotation=found.empty))


def describe():
    for path, thing in PUBLIC.items():
        is_warning = isinstance(thing, type) and issubclass(thing, Warning)
        yield path + ("" if is_warning else signature(thing))
        owners = [
            base
            for base in getattr(thing, "__mro__", [])
            if base.__module__.startswith("opd_kriging")
        ]
        for name in sorted({name for owner in owners for name in vars(owner)}):
            member = getattr(thing, name)
            if name.startswith("_") or name.endswith("_request"):
                continue
            yield f"{path}.{name}{signature(member) if callable(member) else ''}"


def still_serves(current, pinned):
    """Tell whether a line is the pinned one, but for optional parameters at its end."""
    if current == pinned:
        return True
    if rest := re.search(r", \*\*\w+\)$", pinned):  # New keywords come before a catch-all.
        if not current.endswith(rest[0]):
            return False
        current, pinned = (line.replace(rest[0], ")") for line in (current, pinned))
    head = pinned.removesuffix(")")
    if head == pinned or not current.startswith(
        (head + ", ", head) if head[-1] == "(" else head + ", "
    ):
        return False
    added = ast.parse(f"def _({current.removeprefix(head).removeprefix(', ')}: ...").body[0].args
    return len(added.defaults) == len(added.args) and None not in added.kw_defaults


@pytest.mark.parametrize(
    ("current", "serves"),
    [
        ("f(a, b=1)", True),
        ("f(a, b=1, c=(), *, d=None)", True),
        ("f(a, b=1, *, d)", False),
        ("f(a, b=12)", False),
        ("f(a, c=2, b=1)", False),
        ("f(a)", False),
    ],
)
def test_what_counts_as_a_break(current, serves):
    assert still_serves(current, "f(a, b=1)") == serves


def test_a_new_keyword_may_come_before_a_catch_all():
    assert still_serves("f(a, *, b=1, c=2, **rest)", "f(a, *, b=1, **rest)")
    assert not still_serves("f(a, *, b=1)", "f(a, *, b=1, **rest)")


def test_every_released_name_and_signature_still_serves():
    current = list(describe())
    pinned = PINNED.read_text().splitlines()
    assert [line for line in pinned if not any(still_serves(now, line) for now in current)] == []


def unpinned():
    pinned = PINNED.read_text().splitlines()
    return [line for line in describe() if line not in pinned]


def test_every_name_and_signature_is_pinned():
    assert unpinned() == []


@pytest.mark.parametrize("path", PUBLIC)
def test_docstring_example(path):
    names = {key.rpartition(".")[2]: thing for key, thing in PUBLIC.items()}
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(PUBLIC[path]), names, path, None, 0
    )
    results = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    pyplot.close("all")
    assert results.attempted
    assert not results.failed


if __name__ == "__main__":
    missing = unpinned()
    with PINNED.open("a") as file:
        file.writelines(line + "\n" for line in missing)
