"""Run each page that shows pictures, and keep what its code draws and prints: ``make pictures``."""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

from matplotlib import pyplot

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
# A text block straight after a Python block shows what that block prints.
BLOCK = re.compile(r"```python\n(?P<code>.*?)```(?:\n\n```text\n(?P<printed>.*?)```)?", re.DOTALL)


def pictures_shown(text: str) -> list[str]:
    """Return the names of the files in docs/pictures that a page shows."""
    return re.findall(r'[("](?:docs/)?pictures/([\w-]+\.png)', text)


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


def main() -> None:
    """Redraw the pictures of every page."""
    pyplot.switch_backend("agg")
    for page in PAGES:
        if shown := pictures_shown(page.read_text(encoding="utf-8")):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                page.write_text(run(page), encoding="utf-8")
                for name in shown:
                    shutil.copyfile(name, DOCS / "pictures" / name)
            print(f"{page.name}: {', '.join(shown)}")


if __name__ == "__main__":
    main()
