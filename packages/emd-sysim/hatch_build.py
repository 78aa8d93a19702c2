"""Make `pip install "git+URL#subdirectory=packages/emd-sysim"` work.

pip would look for the five sibling packages on an index, where they are not published and where
a stranger could own their names. So a wheel that pip builds in its own temporary clone holds the
siblings of that commit, and requires what they require. Any other wheel holds emd-sysim alone.
"""

import tomllib
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_PIP_FOLDERS = ("pip-req-build-", "pip-install-", "pip-wheel-", "pip-download-")


class BundleSiblings(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        packages = Path(self.root).parent
        if not any(folder.name.startswith(_PIP_FOLDERS) for folder in packages.parents[:2]):
            return
        required = self.metadata.core.dependencies
        for requirement in list(required):
            sibling = packages / requirement.partition("==")[0]
            if sibling.name.startswith("emd-") and sibling.is_dir():
                module = f"emd16/{sibling.name.removeprefix('emd-')}"
                build_data["force_include"][str(sibling / "src" / module)] = module
                project = tomllib.loads((sibling / "pyproject.toml").read_text("utf-8"))["project"]
                required.remove(requirement)
                required.extend(item for item in project["dependencies"] if item not in required)
                self.metadata.core.scripts.update(project.get("scripts", {}))
