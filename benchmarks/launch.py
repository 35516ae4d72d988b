"""launch.py LIMIT COMMAND...: prints [seconds, peak megabytes, exit status or null].

A child's peak memory starts from its parent's, so commands are started from this small process.
"""

import json
import os
import resource
import signal
import subprocess
import sys
import time


def main(limit: str, *command: str) -> None:
    # Users have bytecode caches and buffered output.
    unusual = ("PYTHONDONTWRITEBYTECODE", "PYTHONUNBUFFERED")
    environment = {name: value for name, value in os.environ.items() if name not in unusual}
    with open("stdout", "wb") as stdout, open("stderr", "wb") as stderr:
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=stdout, stderr=stderr, env=environment)
        signal.signal(signal.SIGALRM, lambda *_: child.kill())
        signal.setitimer(signal.ITIMER_REAL, float(limit))
        status = child.wait()
        seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    megabytes = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([seconds, megabytes, None if seconds >= float(limit) else status]))


if __name__ == "__main__":
    main(*sys.argv[1:])
