"""One line about a file: what `verify` and `models` print."""

from collections.abc import Iterator, Mapping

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


def example_lines(descriptions: Mapping[str, str]) -> Iterator[str]:
    width = max(map(len, descriptions)) + 2
    return (f"{name:<{width}}{text}" for name, text in descriptions.items())
