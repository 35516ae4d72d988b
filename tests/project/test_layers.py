import ast

import stochexp_cli
from tests.support.commands import ROOT

PACKAGE = ROOT / "stochexp_cli"
TOP_DOWN = [
    *("__main__", "cli", "api", "results", "checks", "estimation", "expectations", "simulation"),
    *("expansion", "execution", "artifacts", "data", "process", "model", "numeric", "kernel"),
    *("algebra", "symbolic", "discovery", "reporting", "clock", "limits", "errors", "__version__"),
]


def imported(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, file
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    upward = []
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imported(file):
            package, _, rest = name.partition(".")
            if package == "stochexp_cli" and rest not in stochexp_cli.__all__:  # only for types
                if TOP_DOWN.index(rest.split(".")[0]) < TOP_DOWN.index(layer):
                    upward.append(f"{file}: {name}")
            elif package == "click" and layer != "cli":
                upward.append(f"{file}: click")
    assert upward == []


def test_no_module_can_replace_a_public_name():
    assert not {entry.stem for entry in PACKAGE.iterdir()} & set(stochexp_cli.__all__)
