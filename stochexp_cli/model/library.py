"""The example models that come with the package."""

from pathlib import Path

from stochexp_cli.model.document import read_document
from stochexp_cli.model.sections import top_level

_PACKAGE = Path(__file__).resolve().parent.parent


def bundled_models() -> dict[str, Path]:
    # A wheel carries a copy of models/; a checkout has the folder itself.
    folder = _PACKAGE / "bundled_models"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "models"
    return dict(sorted((path.stem, path) for path in folder.glob("*.yaml")))


def description_of(path: Path) -> str:
    root = read_document(str(path), path.read_text(encoding="utf-8"))
    return top_level(root)["description"].scalar("text")
