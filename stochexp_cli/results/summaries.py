"""What `verify` says of a file."""

from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.header import QSpace


def verified_line(artifact: Artifact) -> str:
    header = artifact.header
    subject = header.subject
    parts = [f"{header.kind}, {artifact.contents}"]
    if isinstance(subject, QSpace):
        parts.append(f"degree {subject.degree}, dimension {subject.dimension}")
    else:
        parts.append(f"states {', '.join(subject.states)}; {header.basis} basis")
    if header.iterated is not None:
        parts.append(header.iterated.describe())
    return f"{artifact.name}: ok: {'; '.join(parts)}"
