"""Running stochexp and each peer on a workload, and reading their results into one form."""

import json
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flint import fmpz_mpoly_ctx

from benchmarks.measure import STOCHEXP, Usage, measure
from benchmarks.peers import with_form
from benchmarks.workloads import Workload

PEERS = ("FORM", "RoughPy", "sympy")
# (state, word as digits, coefficient in Python syntax)
Terms = Iterator[tuple[str, str, str]]


class Contest:
    def __init__(self, workload: Workload, scratch: Path) -> None:
        self.workload, self._job = workload, workload.as_rules()
        self.folder = scratch / workload.name
        self.expansion = self.folder / "out" / "expansion.msgpack"
        self.folder.mkdir(exist_ok=True)
        (self.folder / "model.yaml").write_text(workload.as_model())
        (self.folder / "rules.json").write_text(json.dumps(self._job))
        (self.folder / "picard.frm").write_text(with_form.program(self._job))

    def run(self, *options: str) -> Usage:
        shutil.rmtree(self.folder / "out", ignore_errors=True)
        job = ["run", "model.yaml", *self.workload.size_options, "-o", "out", *options]
        return measure([*STOCHEXP, *job], self.folder)

    def run_peer(self, peer: str) -> Usage:
        script = Path(__file__).with_name("peers") / f"with_{peer.lower()}.py"
        command = [sys.executable, str(script), "rules.json"]
        usage = measure(["form", "-q", "picard.frm"] if peer == "FORM" else command, self.folder)
        (self.folder / "stdout").replace(self.folder / peer)
        return usage

    def our_terms(self) -> Terms:
        show = [*STOCHEXP, "show", "out/expansion.msgpack", "--format", "json"]
        for term in json.loads(subprocess.check_output(show, cwd=self.folder))["terms"]:
            yield term["state"], "".join(map(str, term["word"])), term["coefficient"]

    def _peer_terms(self, peer: str) -> Terms:
        text = (self.folder / peer).read_text()
        if peer == "FORM":
            for state, series in re.findall(r"Z\d+(\w+)=(.*?);", re.sub(r"[\s\\]", "", text)):
                for word, coefficient in re.findall(r"J\((.*?)\)\*\((.*?)\)", series):
                    yield state, word.replace(",", ""), coefficient.replace("^", "**")
            return
        for state, word, coefficient in (line.split("\t") for line in text.splitlines()):
            if peer == "RoughPy":  # (1,2) and { 2(p0 p1^2) -1() }
                word = "".join(str(int(letter) - 1) for letter in re.findall(r"\d+", word))
                terms = re.findall(r"(-?\d+)\((.*?)\)", coefficient)
                coefficient = "+".join("*".join([n, *m.split()]) for n, m in terms) or "0"
                coefficient = re.sub(r"p(\d+)", r"{\1}", coefficient).format(
                    *self._job["parameters"]
                )
            yield state, word, coefficient.replace("^", "**")

    def _polynomials(self, terms: Terms) -> dict[tuple[str, str], Any]:
        names = self._job["parameters"]
        symbols = dict(zip(names, fmpz_mpoly_ctx.get(names).gens(), strict=True))
        return {(s, word): value for s, word, text in terms if (value := eval(text, symbols))}

    def check(self, peers: list[str]) -> int:
        """The number of words, once every coefficient is found equal to each peer's."""
        ours = self._polynomials(self.our_terms())
        for peer in peers:
            if self._polynomials(self._peer_terms(peer)) != ours:
                sys.exit(f"{self.workload.name}: {peer} and stochexp disagree")
        return len(ours)
