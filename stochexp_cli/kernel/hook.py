"""The build back end's hook: compile the kernel if that can be done, and carry on if not."""

import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_HOME = Path(__file__).parent


class KernelHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build = runpy.run_path(str(_HOME / "build.py"))
        self._scratch = tempfile.TemporaryDirectory()
        in_place = version == "editable"
        try:
            library = build["compile_library"](_HOME if in_place else Path(self._scratch.name))
        except OSError as error:
            self.app.display_warning(f"stochexp will run without its compiled kernel: {error}")
            return
        if in_place:
            for earlier in set(_HOME.glob(build["BUILDS"])) - {library}:
                earlier.unlink(missing_ok=True)
        else:
            build_data["force_include"][str(library)] = f"stochexp_cli/kernel/{library.name}"
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
