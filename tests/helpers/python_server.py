"""Import the slow libraries once, then fork a process for each job on standard input.

Neither rinfer nor R is loaded here, so each job starts them for itself.
"""

import gc
import importlib
import json
import os
import signal
import sys
import tempfile

for library in ("pandas", "pytest", "scipy.stats", "sklearn.base", "sklearn.metrics"):
    importlib.import_module(library)
gc.freeze()

while line := sys.stdin.readline():
    if not (child := os.fork()):
        break
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
else:
    sys.exit()

job = json.loads(line)
for number, path in enumerate([os.devnull, job["stdout"], job["stderr"]]):
    os.dup2(os.open(path, os.O_RDWR), number)
os.chdir(job["cwd"])
os.environ.clear()
os.environ.update(job["environment"])
sys.path[:0] = ["", *filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))]
tempfile.tempdir = None
signal.alarm(300)
exec(job["code"], {"__name__": "__main__"})
