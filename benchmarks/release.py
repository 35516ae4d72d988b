"""Release 1.0.0, taken from the checkout's history, for jobs that no peer can do."""

import subprocess
import sys
from pathlib import Path

from benchmarks.measure import STOCHEXP

_ROOT = Path(__file__).resolve().parent.parent
_RELEASE = "1b03ca6"


def released_command(scratch: Path) -> tuple[str, ...]:
    archive = subprocess.check_output(["git", "archive", _RELEASE, "stochexp_cli"], cwd=_ROOT)
    (release := scratch / "release").mkdir()
    subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", release], check=True)
    return ("env", f"PYTHONPATH={release}", *STOCHEXP)
