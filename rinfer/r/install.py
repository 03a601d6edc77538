"""Find R without starting it, and say how to mend an installation.

The build hook runs this file on its own, so it imports only the standard library.
"""

import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

Version = tuple[int, ...]


class RInstallation(NamedTuple):
    home: Path
    version: Version


def parse_version(text: str) -> Version:
    return tuple(int(number) for number in re.findall(r"\d+", text)[:3])


def format_version(version: Version) -> str:
    return ".".join(map(str, version))


def find_r() -> RInstallation | None:
    """The R that rpy2 will load: the one at ``R_HOME``, or else the one on the path."""
    home = os.environ.get("R_HOME")
    try:
        if not home:
            asked = subprocess.run(["R", "RHOME"], capture_output=True, text=True, check=True)
            home = asked.stdout.strip().splitlines()[-1]
        description = Path(home, "library", "base", "DESCRIPTION").read_text(errors="replace")
    except (OSError, IndexError, subprocess.CalledProcessError):
        return None
    found = re.search(r"^Version: (.+)$", description, re.MULTILINE)
    return RInstallation(Path(home), parse_version(found[1])) if found else None


def rpy2_requirement(r_version: Version) -> str:
    """No one rpy2 serves every R: the newest need R 4.5, and R 4.6 needs the newest."""
    if r_version < (4, 5):
        return "rpy2>=3.5.17,<3.6"
    if r_version < (4, 6):
        return "rpy2>=3.5.17"
    return "rpy2>=3.6.7"


def rpy2_suits(r_version: Version, rpy2: Version, rinterface: Version | None) -> bool:
    """Whether these versions work together. From 3.6, rpy2's C layer is a package of its own."""
    if r_version < (4, 5):
        return (3, 5) <= rpy2 < (3, 6, 7) and (rinterface is None or rinterface < (3, 6, 6))
    return rpy2 >= ((3, 5) if r_version < (4, 6) else (3, 6, 7))


def installed_version(distribution: str) -> Version | None:
    try:
        return parse_version(metadata.version(distribution))
    except metadata.PackageNotFoundError:
        return None


def _in_conda() -> bool:
    return Path(sys.prefix, "conda-meta").is_dir()


def missing_r_message() -> str:
    if os.environ.get("R_HOME"):
        return (
            f"R was not found at R_HOME={os.environ['R_HOME']}. Mend it with: unset R_HOME "
            "(or set it to what `R RHOME` prints)"
        )
    if _in_conda():
        command = "conda install -c conda-forge r-base r-rpart r-randomforest rpy2"
    elif shutil.which("brew"):
        command = "brew install r"
    else:
        command = "sudo apt-get install r-base-dev r-cran-rpart r-cran-randomforest"
    return f"R was not found on the PATH. Mend it with: {command}"


def missing_package_message(package: str, r: RInstallation) -> str:
    if _in_conda() and r.home.is_relative_to(sys.prefix):
        command = f"conda install -c conda-forge r-{package.lower()}"
    elif r.home == Path("/usr/lib/R") and Path("/etc/debian_version").exists():
        command = f"sudo apt-get install r-cran-{package.lower()}"
    else:
        command = f"""Rscript -e 'chooseCRANmirror(ind = 1); install.packages("{package}")'"""
    return f"The R package {package} is not installed. Mend it with: {command}"


def rpy2_mend(r: RInstallation) -> str:
    requirement = rpy2_requirement(r.version)
    if _in_conda():
        return f'Mend it with: conda install -c conda-forge "{requirement}"'
    # rpy2 3.5 and the two packages that 3.6 is split into own the same files, and pip
    # would reuse a wheel compiled for another R.
    pip = f"{sys.executable} -m pip"
    return (
        f"Mend it with: {pip} uninstall -y rpy2 rpy2-rinterface rpy2-robjects && "
        f'{pip} install --no-cache-dir "{requirement}"'
    )


def rpy2_problem(r: RInstallation) -> str | None:
    """What is wrong with the installed rpy2, if its version alone shows it."""
    rpy2, rinterface = installed_version("rpy2"), installed_version("rpy2-rinterface")
    if rpy2 is None:
        return f"rpy2 is not installed. {rpy2_mend(r)}"
    if rpy2_suits(r.version, rpy2, rinterface):
        return None
    layer = f" (rpy2-rinterface {format_version(rinterface)})" if rinterface else ""
    return (
        f"rpy2 {format_version(rpy2)}{layer} does not work with R {format_version(r.version)}. "
        f"{rpy2_mend(r)}"
    )
