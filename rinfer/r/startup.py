"""Start the embedded R, whatever the user's profiles and environment hold.

rpy2 learns R's environment by parsing all that an Rscript prints. A profile that prints or an odd
variable breaks that, and it rewrites variables that have several lines. So this module gives rpy2
the variables itself.
"""

import contextlib
import os
import subprocess
from collections.abc import Iterator
from typing import Any

from rinfer.r.install import RInstallation

#: Set by R's own launcher, so an embedded R would lack them.
_LAUNCHER_VARIABLES = ("R_HOME", "R_SHARE_DIR", "R_INCLUDE_DIR", "R_DOC_DIR", "R_ARCH")
_STARTUP_FILES = ("R_PROFILE", "R_PROFILE_USER", "R_ENVIRON", "R_ENVIRON_USER")
# The profiles are read afterwards, in silence. A saved workspace is never read.
_OPTIONS = ("--no-restore", "--no-site-file", "--no-init-file")

# R's default packages but for methods, which takes half of R's start and which no learner needs.
_WITHOUT_METHODS = "datasets,utils,grDevices,graphics,stats"

#: Set by a command that has the process to itself, so that no other code will use its R.
may_leave_out_methods = False


def start(installation: RInstallation) -> tuple[Any, Any, bool]:
    """Return rpy2's ``rinterface`` and lock, and whether rinfer and not the user started R."""
    # The import asks an Rscript for one variable, which is quicker with nothing to load. Our own
    # Rscript runs meanwhile.
    quiet = dict.fromkeys(_STARTUP_FILES, os.devnull)
    with (
        _ask_the_launcher(installation) as asked,
        _environment(R_HOME=str(installation.home), R_DEFAULT_PACKAGES="NULL", **quiet),
    ):
        from rpy2 import rinterface
        from rpy2.rinterface_lib import embedded, openrlib

        answer = asked.communicate()

    if is_ours := not embedded.isinitialized():
        embedded.set_initoptions((*embedded.get_initoptions(), *_OPTIONS))
        variables = _launcher_variables(asked, *answer)
        asker = getattr(rinterface, "_getrenvvars", None)
        rinterface._getrenvvars = lambda *arguments, **keywords: variables
        is_light = may_leave_out_methods and "R_DEFAULT_PACKAGES" not in os.environ
        packages = {"R_DEFAULT_PACKAGES": _WITHOUT_METHODS} if is_light else {}
        try:
            # A later rpy2 may put the system's libraries first for child processes, which can
            # hand a Python worker another Python's libpython.
            with _environment(LD_LIBRARY_PATH=None, **packages):
                rinterface.initr()
        finally:
            rinterface._getrenvvars = asker
    return rinterface, openrlib.rlock, is_ours


def _ask_the_launcher(installation: RInstallation) -> "subprocess.Popen[bytes]":
    names = ", ".join(f"'{name}'" for name in _LAUNCHER_VARIABLES)
    command = [str(installation.home / "bin" / "Rscript"), "--vanilla", "--default-packages=NULL"]
    return subprocess.Popen(
        [*command, "-e", f"writeLines(Sys.getenv(c({names})))"],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )


def _launcher_variables(
    asked: "subprocess.Popen[bytes]", printed: bytes, said: bytes
) -> tuple[tuple[str, str], ...]:
    if asked.returncode:
        raise subprocess.CalledProcessError(asked.returncode, asked.args, printed, said)
    values = map(os.fsdecode, printed.splitlines()[-len(_LAUNCHER_VARIABLES) :])
    return tuple(pair for pair in zip(_LAUNCHER_VARIABLES, values, strict=True) if pair[1])


@contextlib.contextmanager
def _environment(**values: str | None) -> Iterator[None]:
    """Set variables, leave those given as None unchanged, and restore all of them afterwards."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update({name: value for name, value in values.items() if value is not None})
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value
