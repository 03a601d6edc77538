"""Build hooks: require an rpy2 that suits the R on this machine, and keep one that works."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface


class DependenciesHook(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        # Run by path: importing the package would need its dependencies.
        install = runpy.run_path(str(Path(self.root, "rinfer", "engine", "r", "install.py")))
        installation = install["find_r"]()
        metadata["scripts"] = dict(self.config["scripts"])
        metadata["dependencies"] = list(self.config["dependencies"])
        # rpy2 cannot be built without R. Leaving it out lets `rinfer doctor` say what to do.
        if installation is not None:
            metadata["dependencies"] += install["requirements_for_build"](installation)


class SdistHook(BuildHookInterface):
    """Installers trust the requirements of an sdist, unless it marks them as dynamic."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        core = self.metadata.core
        core.dependencies[:] = [each for each in core.dependencies if not each.startswith("rpy2")]
        core.dynamic.append("dependencies")
