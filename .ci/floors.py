"""Print the oldest release of each library that pyproject.toml allows a user, for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_users = [each for name in extras.keys() - {"test", "bench", "lint"} for each in extras[name]]
print(*(each.replace(">=", "==") for each in project["dependencies"] + sorted(for_users)), sep="\n")
