"""Print pip constraints that hold every run-time dependency at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
run_time = re.findall(r"\w+", extras["all"][0].partition("[")[2])
for requirement in project["dependencies"] + [each for extra in run_time for each in extras[extra]]:
    if bound := re.match(r"([\w.-]+)>=([\d.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
