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
from tests.release import python_surface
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
    "generic.yaml": """\
calculus: ito
functions: [a(y)]
definitions: {b(u): s*sqrt(1 + u^2), level: 2*c}
initial: {y: y0}
equations:
  dy: (a(y) + level)*dt + b(y)*dW
""",
    "new_names.yaml": """\
calculus: ito
parameters: {P: 2, max: 3, min: , sign: , normal: , gamma: , sum: , median: }
drivers: [N]
initial: {y: normal(1 + sum)}
equations:
  dy: (P(1 + y) - max*y + min(1 - y) + sign(2*y) + median*y)*dt + gamma(1 + t)*dN
""",
    "rates.csv": python_surface.RATES,
    "many.csv": python_surface.MANY_PATHS,
}
SET_UP = [
    *(f"models {name} -o {name}.yaml" for name in ("paper", "paper_symbolic", "cir", "heston")),
    *(f"models {name} -o {name}.yaml" for name in ("gbm", "double_well")),
    "run paper.yaml -r 3 -o out",
    "run every_key.yaml --max-order 1.5 --basis ito --method direct -o ito",
    "picard-q --degree 2 --dim 1 --iterations 3 --output a",
    "split-q a -o b --jobs 1 --no-limit",
    "substitute b --model paper_symbolic.yaml -o c -j 1",
    "split-x c --max-order 2 -o d",
    "instantiate d --basis ito -o e --quiet",
    "expect e -o f",
    "moments every_key.yaml --of x*v --of var(x) --of cov(x,v) --order 2 -o g",
    "moments cir.yaml --of var(y) --of autocov(y,s) --closed-form -o closed",
]
STAGES = ("q-expansion", "q-monomials", "x-polynomials", "x-monomials")
RESULTS = ("out/expansion.msgpack", "out/expectation.msgpack", "ito/expansion.msgpack", "g")
COMPARE = "compare paper.yaml --until 1 --set a=1 --set b=0.2 --paths 200 --seed 1 --max-steps 400"
CIR = "cir.yaml --set k=1/2 --set theta=0.04 --set sigma=0.1 --set y0=0.03"
GBM = "gbm.yaml --set mu=0.1 --set sigma=0.2 --set y0=1"
FIT = "fit cir.yaml --data rates.csv"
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
    *(f"show closed --format {name}" for name in ("json", "csv", "python", "c")),
    "show closed --set k=0 --format json",
    "moments cir.yaml --of skew(y) --closed-form --set t=inf --format json",
    "moments cir.yaml --of cumulant(y,3) --of sig(y,t) --order 2 --stationary y --format json",
    f"moments {CIR} --of sqrt(y) --order 3 --digits 8 --format json",
    "moments generic.yaml --of y --order 1 --set a(u)=u^2 --format json",
    "moments new_names.yaml --of y --of P(y+1) --of var(y) --order 1 --format json",
    *(
        f"moments {CIR} --of var(y) --of sqrt(y) --of exp(-y) --at 0:2:1,inf --format {name}"
        for name in ("json", "csv")
    ),
    *(f"scheme heston.yaml --strong 1 --format {name}" for name in ("json", "python", "c")),
    "scheme gbm.yaml --weak 2 --set mu=0 --format json",
    *(f"density cir.yaml --order 1 --format {name}" for name in ("json", "python", "c")),
    "density gbm.yaml --order 1 --set mu=0 --format csv",
    f"{FIT} --format json",
    f"{FIT} --method gaussian --set theta=0.05 --start k=1 --bound sigma=0:1 --format csv",
    f"{FIT} --method density --order 2 --column y=100*y --dt 1/4 --from 1 --to 50 --format json",
    "fit gbm.yaml --data many.csv --method moments --of y --of var(y) --format json",
    "evaluate out/expansion.msgpack --path path.csv --set a=1 --set b=2 --every 1 --format json",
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
    "moments cir.yaml --of y --at 1",
    f"moments {CIR} --of y --at 1 --plot values.png --tolerance 1e-3 --seed 1",
    "moments double_well.yaml --of y --closed-form",
    "scheme heston.yaml --strong 2 --format python",
    "simulate cir.yaml --until 1 --steps 2",
    f"simulate {GBM} --until 1 --steps 2 -o paths.txt",
    f"simulate {GBM} --until 1 --steps 4 --paths 3 --every 2 --weak 2 -o paths.npz --plot fan.pdf",
    f"{FIT} -o fitted.yaml --plot fit.png",
    f"{FIT} -o results.csv",
    f"{FIT} -o notes.txt",
    "fit heston.yaml --data rates.csv",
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
    if "step" in module:
        return _python_scheme(module)
    kinds = ("expansion", "expectation", "moments", "density")
    name = next(name for name in kinds if name in module)
    names = list(inspect.signature(module[name]).parameters)
    integrals = {word: 1 / (2 + len(word) + word[0]) for word in module.get("WORDS", ())}
    values = [integrals if n == "integrals" else 1 / (2 + i) for i, n in enumerate(names)]
    results = {key: float(value) for key, value in module[name](*values).items()}
    return {"signature": f"{name}({', '.join(names)})", "words": [*integrals], "values": results}


def _python_scheme(module):
    step, draw = (list(inspect.signature(module[name]).parameters) for name in ("step", "draw"))
    state = {name: 1 / (2 + i) for i, name in enumerate(module["STATES"])}
    integrals = {word: 1 / (2 + len(word) + word[0]) for word in module["WORDS"]}
    values = module["step"](0.0, 0.1, state, integrals, *(1 / i for i in range(4, len(step))))
    return {
        "signature": f"step({', '.join(step)}); draw({', '.join(draw)})",
        "words": [*integrals],
        "values": {name: float(value) for name, value in values.items()},
    }


def _csv(text):
    rows = list(csv.reader(text.splitlines()))
    # In a table of estimates a column goes by its name, since a later release may add one.
    if rows[0][1] not in ("t", "estimate"):
        return rows
    return {name: list(map(_cell, cells)) for name, *cells in zip(*rows, strict=True)}


def _cell(text):
    return float(text) if re.match(r"-?\d", text) else text


def _mathematica(text):
    rules = re.findall(r'"(.*?)" ->\n(.*?)\n[,}]', text, re.S)
    return {label: _python_syntax(" ".join(value.split())) for label, value in rules}


def _python_syntax(text):
    text = re.sub(r"\[\{(.*?)\}\]", lambda word: "_" + word[1].replace(",", "_"), text)
    text = re.sub(r"([A-Z][a-z]+)\[", lambda call: f"{call[1].lower()}(", text)
    return text.replace("]", ")").replace("^", "**")


READERS = {
    "json": json.loads,
    "csv": _csv,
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


def simulated_columns():
    return ok("simulate", *GBM.split(), "--until=1", "--steps=2").partition("\n")[0].split(",")


def record():
    set_up()
    return {
        "options": options(),
        "names": names(),
        "printed": {line: printed(line) for line in PRINTING},
        "status": {line: status(line) for line in ENDING},
        "made": {line: made(line) for line in MAKING},
        "simulate": {"columns": simulated_columns()},
        "signatures": python_surface.signatures(),
        "returned": {code: python_surface.returned(code) for code in python_surface.CALLS},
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
