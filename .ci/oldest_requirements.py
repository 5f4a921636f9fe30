"""Print a pin for each lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [item for group in project["optional-dependencies"].values() for item in group]
for requirement in sorted({*project["dependencies"], *extras}):
    if bound := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=(.+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
