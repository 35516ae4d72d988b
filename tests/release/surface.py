"""The released surface, as data. Run from a checkout of a release, this writes its record:

python -m tests.release.surface tests/release/VERSION.json
"""

import csv
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import click

from stochexp_cli.cli.main import cli
from tests.support.commands import ROOT, invoke, ok, write

FILES = {
    "every_key.yaml": """\
name: Every key
description: Names that other languages reserve
calculus: ito
drivers: [X1, X2]
initial: {x: x0}
parameters: {lambda: , σ: , rho: , x0: , E: 1/2, std: , inf: }
correlation: [[1, rho], [rho, 1]]
equations:
  dx: lambda*(E - x)*dt + sqrt(v)*dX1
  dv: (std*cos(t) - inf*v²)*dt + σ*v*dX2
""",
    "plain_names.yaml": """\
initial: {y: 1}
equations:
  dy: (xi + theta_t + e^2 + 1im + dZ + mean*y + skew)*dt + eta*y ∘ dW_t
""",
    "path.csv": "t,W,path\n0,0,1\n0.1,0.3,2\n0.25,0.1,3\n",
    "path_de.csv": "Messung\nW;time\n0,5;1\n1,234;1,5\n",
    "notes.txt": "not an artifact",
}
SET_UP = [
    *(f"models {name} -o {name}.yaml" for name in ("paper", "paper_symbolic", "cir", "heston")),
    "run paper.yaml -r 3 -o out",
    "run every_key.yaml --max-order 1.5 --basis ito --method direct -o ito",
    "picard-q --degree 2 --dim 1 --iterations 3 --output a",
    "split-q a -o b --jobs 1 --no-limit",
    "substitute b --model paper_symbolic.yaml -o c -j 1",
    "split-x c --max-order 2 -o d",
    "instantiate d --basis ito -o e --quiet",
    "expect e -o f",
    "moments every_key.yaml --of x*v --of var(x) --of cov(x,v) --order 2 -o g",
]
STAGES = ("q-expansion", "q-monomials", "x-polynomials", "x-monomials")
RESULTS = ("out/expansion.msgpack", "out/expectation.msgpack", "ito/expansion.msgpack", "g")
COMPARE = "compare paper.yaml --until 1 --set a=1 --set b=0.2 --paths 200 --seed 1 --max-steps 400"
PRINTING = [
    *(f"show out/{stage}.msgpack --format json" for stage in STAGES),
    *(
        f"show {file} --format {name}"
        for file in RESULTS
        for name in ("json", "csv", "mathematica", "python", "c")
    ),
    "show f --set a=1 --set b=1/2 --set t=3 --format json",
    "show f --set a=2*c --format json",
    "show g --set t=0.1 --format csv",
    "expect e --format json",
    "run paper_symbolic.yaml --q-monomials b -o stored --set y0=0 --format json",
    "run plain_names.yaml --max-length 2 -o plain --format json",
    "moments plain_names.yaml --of mean*y --of skew --order 1 --format json",
    "moments every_key.yaml --of std*(x+v) --of E(x+1) --order 1 --set t=inf --format json",
    "moments paper.yaml --of y^2 --iterations 2 --format json",
    "moments cir.yaml --of var(y) --order 5 --set k=1 --set t=10 --format json",
    "moments heston.yaml --of exp(x-mu*t) --of VAR[v] --order 2 --format json",
    "plan paper.yaml -r 4 --format json",
    "plan heston.yaml --max-length 4 --basis ito --method direct --format json",
    "evaluate out/expansion.msgpack --path path.csv --set a=1 --set b=2 --format json",
    "evaluate out/expansion.msgpack --path path_de.csv --set a=1 --set b=2 --format csv",
    f"{COMPARE} -r 2 --format json",
    "compare cir.yaml --until 1 -r 2 --paths 200 --format json"
    " --set k=1 --set theta=1 --set sigma=0.2 --set y0=2",
    "word shuffle 1,3 4,2 --format json",
    "word half-shuffle 1 0,1 --format json",
    "word expect 0,1,1 --format json",
]
ENDING = [
    "--version",
    "models",
    "verify a b c d e f g",
    "verify a notes.txt",
    "show absent",
    "show g --format latex",
    "show a --format latex",
    "split-x a -o h",
    "run paper.yaml -o out",
    "run paper.yaml -r 12 -o large",
    "run paper.yaml -r 2 -o out --unknown",
    "moments paper.yaml --of y",
    "moments paper.yaml --of y --order 1 -o notes.txt",
    "moments paper.yaml --of y --order 1 -o /dev/full",
    "compare paper.yaml --until 1",
    f"{COMPARE} --plot trust.svg",
]
MAKING = [
    "demo OUT=elsewhere",
    "test VENV=environment PYTHON=interpreter",
    "lint",
    "bench BENCH=depth",
    "out/cir/expectation.msgpack STOCHEXP=tool",
    "out/paper/expansion.msgpack STOCHEXP=tool SIZE=-r2",
    "precompute STOCHEXP=tool",
    "precompute STOCHEXP=tool DEGREES=2 ITERATIONS=3 DIM=2 MAX_LENGTH=5",
]


def options(command=cli, name="stochexp"):
    found = {name: {}}
    for parameter in command.params:
        about = parameter.to_info_dict()
        is_option = isinstance(parameter, click.Option)
        default = about["default"]
        for spelling in parameter.opts if is_option else [f"argument {len(found[name])}"]:
            found[name][spelling] = {
                "takes a value": not about.get("is_flag"),
                **({"optional": True} if not about["required"] else {}),
                **({"repeats": True} if about["multiple"] or about["nargs"] < 0 else {}),
                **({"default": default} if default and isinstance(default, int | str) else {}),
                "choices": dict.fromkeys(about["type"].get("choices", ()), True),
            }
    for word, subcommand in getattr(command, "commands", {}).items():
        found |= options(subcommand, f"{name} {word}")
    return found


def set_up():
    for name, text in FILES.items():
        write(text, name)
    for line in SET_UP:
        ok(*line.split())


def _python(text):
    module = {}
    exec(text, module)
    name = next(name for name in ("expansion", "expectation", "moments") if name in module)
    names = list(inspect.signature(module[name]).parameters)
    integrals = {word: 1 / (2 + len(word) + word[0]) for word in module.get("WORDS", ())}
    values = [integrals if n == "integrals" else 1 / (2 + i) for i, n in enumerate(names)]
    results = {key: float(value) for key, value in module[name](*values).items()}
    return {"signature": f"{name}({', '.join(names)})", "words": [*integrals], "values": results}


def _mathematica(text):
    rules = re.findall(r'"(.*?)" ->\n(.*?)\n[,}]', text, re.S)
    return {label: _python_syntax(" ".join(value.split())) for label, value in rules}


def _python_syntax(text):
    text = re.sub(r"\[\{(.*?)\}\]", lambda word: "_" + word[1].replace(",", "_"), text)
    text = re.sub(r"([A-Z][a-z]+)\[", lambda call: f"{call[1].lower()}(", text)
    return text.replace("]", ")").replace("^", "**")


READERS = {
    "json": json.loads,
    "csv": lambda text: list(csv.reader(text.splitlines())),
    "mathematica": _mathematica,
    "python": _python,
    "c": lambda text: re.findall(r'^(?:void .*|const .*|    "[\d,]*",)$', text, re.M),
}


def printed(line):
    return json.loads(json.dumps(READERS[line.split("--format ")[1].split()[0]](ok(*line.split()))))


def status(line):
    return invoke(*line.split()).exit_code


def made(line):
    """Each word of the commands that make would run in a fresh checkout."""
    with tempfile.TemporaryDirectory() as checkout:
        for name in ("models", "stochexp_cli", "pyproject.toml"):
            os.symlink(ROOT / name, Path(checkout, name))
        shutil.copy(ROOT / "Makefile", checkout)
        plain = {"PATH": os.environ["PATH"]}
        text = subprocess.check_output(["make", "-n", *line.split()], cwd=checkout, env=plain)
    words = text.decode().replace(f"{os.path.realpath(checkout)}/", "").split()
    kept = (
        r"^(tool|interpreter|depth|-r2|[\w./-]*(/bin/\w+|\.msgpack|\.yaml|/demo)"
        r"|--(degree|dim|iterations|max-length|model)|\d+)$"
    )
    return dict.fromkeys(filter(re.compile(kept).match, words), True)


def names():
    models = (line.split()[0] for line in ok("models").splitlines())
    return {
        "models": dict.fromkeys(models, True),
        "run's folder": dict.fromkeys(sorted(os.listdir("out")), True),
    }


def record():
    set_up()
    return {
        "options": options(),
        "names": names(),
        "printed": {line: printed(line) for line in PRINTING},
        "status": {line: status(line) for line in ENDING},
        "made": {line: made(line) for line in MAKING},
    }


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        sections = (
            f'"{section}": {{\n'
            + ",\n".join(json.dumps({k: v}, ensure_ascii=False)[1:-1] for k, v in entries.items())
            + "\n}"
            for section, entries in record().items()
        )
        target.write_text("{" + ",\n".join(sections) + "}\n", "utf-8")
