"""The package in someone else's process: a script, a thread or a notebook."""

import os
import subprocess
import sys

import psutil
from jupyter_client.manager import start_new_kernel

from tests.support.commands import write
from tests.support.processes import PATIENCE

# Each job must start two workers, leave none, and agree with the same job on one core.
POOLED_JOBS = """
import os, numpy as np, stochexp_cli as sx
from multiprocessing.process import BaseProcess

workers, start = [], BaseProcess.start
BaseProcess.start = lambda self: (start(self), workers.append(self.pid))[0]

def paths(jobs):
    model = sx.example_model("gbm").set(mu=1, sigma=1, y0=1)
    return sx.simulate(model, until=1, steps=10, paths=5000, jobs=jobs)["y"]

def words(jobs):
    model = sx.example_model("paper_symbolic")
    return len(sx.expand(model, iterations=5, max_length=16, jobs=jobs)["y"])

def work():
    for job in (paths, words):
        workers.clear()
        assert np.all(job(2) == job(1))
        print(len(workers), sum(os.path.exists(f"/proc/{pid}") for pid in workers), flush=True)
"""
SCRIPT = f"""
import multiprocessing, signal, threading, time
print("started", flush=True)
child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(60,))
child.start()
{POOLED_JOBS}
handlers = lambda: list(map(signal.getsignal, signal.valid_signals()))
before = handlers()
work()
thread = threading.Thread(target=work)
thread.start()
thread.join()
assert before == handlers()
assert child.is_alive()
child.kill()
"""


def run(script, **options):
    command = [sys.executable, write(script, "script.py")]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_an_unguarded_script_with_a_thread_and_a_child(tmp_path):
    (tmp_path / "temporary").mkdir()
    printed = run(SCRIPT, env={**os.environ, "TMPDIR": str(tmp_path / "temporary")})
    assert printed == "started\n" + "2 0\n" * 4
    assert os.listdir("temporary") == []
    assert sorted(os.listdir()) == ["script.py", "temporary"]


def test_a_pool_in_a_jupyter_kernel(tmp_path, monkeypatch):
    for name in ("JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    manager, client = start_new_kernel(startup_timeout=PATIENCE)
    messages = []
    try:
        sockets = psutil.Process(manager.provisioner.pid).net_connections()
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        reply = client.execute_interactive(
            f"{POOLED_JOBS}\nwork()", timeout=PATIENCE, output_hook=messages.append
        )
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]
    assert "".join(message["content"].get("text", "") for message in messages) == "2 0\n" * 2


THREADS = """
from concurrent.futures import ThreadPoolExecutor
import flint, scipy.linalg, threadpoolctl, stochexp_cli as sx

def settings():
    return flint.ctx.prec, flint.ctx.cap, threadpoolctl.threadpool_info()

def value(start):
    model = sx.parse_model(f"{{initial: {start}, equations: {{dy: -y^3*dt + dW}}}}")
    return sx.moments(model, "var(y)", at=1)["var(y)"][0]

flint.ctx.prec = 77
threadpoolctl.threadpool_limits(2)
before = settings()
with ThreadPoolExecutor(4) as pool:
    together = list(pool.map(value, range(8)))
print(settings() == before, together == list(map(value, range(8))))
"""


def test_threads_leave_no_trace_and_do_not_disturb_each_other():
    assert run(THREADS) == "True True\n"
