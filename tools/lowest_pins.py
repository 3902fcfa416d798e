"""Prints the lowest version that pyproject.toml allows of each dependency, as pip constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name != "dev"]
for requirement in sum(extras, project["dependencies"]):
    bound = re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if bound is None:
        raise SystemExit(f"{requirement} has no lowest version; give it one in pyproject.toml.")
    print(f"{bound[1]}=={bound[2]}")
