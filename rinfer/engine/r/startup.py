"""Start the embedded R, whatever the user's profiles and environment hold.

rpy2 learns R's environment by parsing all that an Rscript prints. A profile that prints or an odd
variable breaks that, and it rewrites variables that have several lines. So this module gives rpy2
the variables itself.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rinfer.common import temporary
from rinfer.engine.r.install import RInstallation

#: Set by R's own launcher, so an embedded R would lack them.
_LAUNCHER_VARIABLES = ("R_HOME", "R_SHARE_DIR", "R_INCLUDE_DIR", "R_DOC_DIR", "R_ARCH")
_STARTUP_FILES = ("R_PROFILE", "R_PROFILE_USER", "R_ENVIRON", "R_ENVIRON_USER")
# The profiles are read afterwards, silently. A saved workspace is never read.
_OPTIONS = ("--no-restore", "--no-site-file", "--no-init-file")

# R's default packages except methods, which takes half of R's start and which no learner needs.
_WITHOUT_METHODS = "datasets,utils,grDevices,graphics,stats"

#: Set by a command that has the process to itself, so that no other code will use its R.
may_leave_out_methods = False

_folder: temporary.Folder | None = None


def start(installation: RInstallation) -> tuple[Any, Any, bool]:
    """Return rpy2's ``rinterface`` and lock, and whether rinfer and not the user started R."""
    global _folder
    embedded = sys.modules.get("rpy2.rinterface_lib.embedded")
    if is_ours := embedded is None or not embedded.isinitialized():
        _folder = temporary.Folder("rinfer-r-")
        temporary.check_room(_folder.path)
        # Each R makes a folder in TMPDIR, and leaves it behind if it is killed.
        with _environment(TMPDIR=str(_folder.path)):
            _initialise(installation, _folder.path)
    from rpy2 import rinterface
    from rpy2.rinterface_lib import openrlib

    return rinterface, openrlib.rlock, is_ours


def _initialise(installation: RInstallation, folder: Path) -> None:
    # The import asks an Rscript for one variable, which is quicker with nothing to load. Our own
    # Rscript runs meanwhile.
    quiet = dict.fromkeys(_STARTUP_FILES, os.devnull)
    with (
        _ask_the_launcher(installation) as asked,
        _environment(R_HOME=str(installation.home), R_DEFAULT_PACKAGES="NULL", **quiet),
    ):
        from rpy2 import rinterface
        from rpy2.rinterface_lib import embedded

        printed, said = asked.communicate()
    if asked.returncode:
        raise subprocess.CalledProcessError(asked.returncode, asked.args, printed, said)
    if not printed:
        # R copies the code of -e to a temporary file, and runs nothing if that write fails.
        raise temporary.TemporaryFolderError(folder.parent, "R could not write there")
    values = map(os.fsdecode, printed.splitlines()[-len(_LAUNCHER_VARIABLES) :])
    variables = tuple(pair for pair in zip(_LAUNCHER_VARIABLES, values, strict=True) if pair[1])

    embedded.set_initoptions((*embedded.get_initoptions(), *_OPTIONS))
    asker = getattr(rinterface, "_getrenvvars", None)
    rinterface._getrenvvars = lambda *arguments, **keywords: variables
    is_light = may_leave_out_methods and "R_DEFAULT_PACKAGES" not in os.environ
    packages = {"R_DEFAULT_PACKAGES": _WITHOUT_METHODS} if is_light else {}
    try:
        # A later rpy2 may put the system's libraries first for child processes, which can hand a
        # Python worker another Python's libpython.
        with _environment(LD_LIBRARY_PATH=None, **packages):
            rinterface.initr()
    finally:
        rinterface._getrenvvars = asker


def _ask_the_launcher(installation: RInstallation) -> "subprocess.Popen[bytes]":
    names = ", ".join(f"'{name}'" for name in _LAUNCHER_VARIABLES)
    command = [str(installation.home / "bin" / "Rscript"), "--vanilla", "--default-packages=NULL"]
    return subprocess.Popen(
        [*command, "-e", f"writeLines(Sys.getenv(c({names})))"],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )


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
