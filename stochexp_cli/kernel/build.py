"""Compiling the kernel. The build hook runs this file alone, so it imports none of the package."""

import hashlib
import os
from pathlib import Path

HOME = Path(__file__).parent
BUILDS = "kernel-*.so"
# With no contraction, floats round as in numpy, whatever the processor.
_FLAGS = ("-std=gnu11", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-ffp-contract=off")


def library_name() -> str:
    """It holds a digest of the sources, so that a build of other sources is never loaded."""
    digest = hashlib.sha256()
    for source in sorted(HOME.glob("c/*.[ch]")):
        digest.update(source.name.encode() + b"\0" + source.read_bytes())
    return BUILDS.replace("*", digest.hexdigest()[:16])


def compile_library(folder: Path, *flags: str) -> Path:
    """Raises OSError, with the compiler's words, if there is no compiler or it fails."""
    import shlex
    import shutil
    import subprocess

    library = folder / library_name()
    partial = folder / f"partial-{os.getpid()}.so"
    found = next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")
    compiler = shlex.split(os.environ.get("CC", "")) or [found]
    sources = sorted(map(str, HOME.glob("c/*.c")))
    command = [*compiler, *_FLAGS, *flags, *sources, "-lm", "-o", str(partial)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise OSError(f"{compiler[0]} failed: {done.stderr.strip()[-2000:]}")
    # A running process may have the earlier file mapped, so it is replaced and not rewritten.
    return partial.replace(library)
