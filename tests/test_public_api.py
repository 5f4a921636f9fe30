"""Pin the public names and signatures, and run their examples.

Released programs depend on every line of `public_api.txt`. Lines may be added, and a signature may
gain optional parameters at its end; nothing else may change. ``python -m tests.test_public_api``
prints the current list.
"""

import doctest
import inspect
from pathlib import Path

import pytest
from matplotlib import pyplot

import opd_kriging
from opd_kriging import datasets, plotting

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
        yield path + signature(thing)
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


def test_names_and_signatures_are_as_released():
    assert list(describe()) == Path(__file__).with_name("public_api.txt").read_text().splitlines()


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
    print("\n".join(describe()))
