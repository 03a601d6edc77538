"""Find R without starting it, and say how to fix an installation.

The build hook runs this file on its own, so it imports only the standard library.
"""

import contextlib
import importlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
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
    """Find the R that rpy2 will load: at ``R_HOME``, on the path, or in the Windows registry."""
    if not (home := os.environ.get("R_HOME") or _home_on_path() or _home_in_registry()):
        return None
    try:
        description = Path(home, "library", "base", "DESCRIPTION").read_text(errors="replace")
    except OSError:
        return None
    found = re.search(r"^Version: (.+)$", description, re.MULTILINE)
    return RInstallation(Path(home), parse_version(found[1])) if found else None


def _home_on_path() -> str | None:
    try:
        asked = subprocess.run([shutil.which("R") or "R", "RHOME"], capture_output=True, check=True)
        return os.fsdecode(asked.stdout.strip().splitlines()[-1])
    except (OSError, IndexError, subprocess.CalledProcessError):
        return None


def _home_in_registry() -> str | None:
    """Read R's folder from the registry, since its Windows installer leaves the path alone."""
    try:
        winreg = importlib.import_module("winreg")
    except ImportError:
        return None
    for root in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
        with contextlib.suppress(OSError), winreg.OpenKey(root, r"Software\R-core\R") as key:
            return str(winreg.QueryValueEx(key, "InstallPath")[0])
    return None


def rpy2_requirement(r_version: Version) -> str:
    """Choose an rpy2 for this R. The newest releases need R 4.5, and R 4.6 needs the newest."""
    if r_version < (4, 5):
        return "rpy2>=3.5.17,<3.6"
    if r_version < (4, 6):
        return "rpy2>=3.5.17"
    return "rpy2>=3.6.7"


def rpy2_suits(r_version: Version, rpy2: Version, rinterface: Version | None) -> bool:
    """Return whether these versions work together. From 3.6, rpy2's C layer is its own package."""
    if r_version < (4, 5):
        return (3, 5) <= rpy2 < (3, 6, 7) and (rinterface is None or rinterface < (3, 6, 6))
    return rpy2 >= ((3, 5) if r_version < (4, 6) else (3, 6, 7))


def requirements_for_build(r: RInstallation) -> list[str]:
    """Return requirements for rpy2 that keep an installed version if it suits this R."""
    # conda builds its rpy2 for its own R, whatever the versions.
    if any(any(folder.glob("conda-meta/rpy2-[0-9]*.json")) for folder in r.home.parents[:2]):
        return []
    places = _places_of_the_target()
    rpy2, rinterface = (installed_version(name, places) for name in ("rpy2", "rpy2-rinterface"))
    if rpy2 is None or not rpy2_suits(r.version, rpy2, rinterface):
        return [rpy2_requirement(r.version)]
    if rpy2 < (3, 6):
        return [f"rpy2>={format_version(min(rpy2, (3, 5, 17)))}" + ",<3.6" * (r.version < (4, 5))]
    if r.version < (4, 5):
        return ["rpy2>=3.6,<3.6.7", "rpy2-rinterface<3.6.6"]
    return [rpy2_requirement(r.version)]


def _places_of_the_target() -> list[str]:
    """Return the folders where the environment being installed into may keep its packages.

    pip hides that environment from a build, but not its location. Under uv the location is known
    only if the environment is active.
    """
    on_path = [Path(folder).parent for folder in os.get_exec_path()]
    active = [prefix for prefix in on_path if (prefix / "pyvenv.cfg").is_file()]
    active += map(Path, filter(None, [os.environ.get("CONDA_PREFIX")]))
    layouts = ("lib/python3*/site-packages", "Lib/site-packages")
    found = (str(place) for prefix in active for each in layouts for place in prefix.glob(each))
    return [sysconfig.get_path("purelib"), *found]


def installed_version(distribution: str, places: list[str] | None = None) -> Version | None:
    found = metadata.distributions(name=distribution, path=places or sys.path)
    return next((parse_version(each.version) for each in found), None)


def _in_conda() -> bool:
    return Path(sys.prefix, "conda-meta").is_dir()


def _on_windows() -> bool:
    return sys.platform == "win32"


def missing_r_message() -> str:
    if os.environ.get("R_HOME"):
        unset = "set R_HOME=" if _on_windows() else "unset R_HOME"
        return (
            f"R was not found at R_HOME={os.environ['R_HOME']}. Fix it with: {unset} (or set it "
            "to what `R RHOME` prints)"
        )
    if _in_conda():
        # conda-forge has no rpy2 for Windows.
        command = "conda install -c conda-forge r-base r-rpart r-randomforest"
        command += "" if _on_windows() else " rpy2"
    elif _on_windows():
        command = "winget install RProject.R"
    elif shutil.which("brew"):
        command = "brew install r"
    else:
        command = "sudo apt-get install r-base-dev r-cran-rpart r-cran-randomforest"
    where = "on the PATH or in the registry" if _on_windows() else "on the PATH"
    return f"R was not found {where}. Fix it with: {command}"


def missing_package_message(package: str, r: RInstallation) -> str:
    if _in_conda() and r.home.is_relative_to(sys.prefix):
        command = f"conda install -c conda-forge r-{package.lower()}"
    elif r.home == Path("/usr/lib/R") and Path("/etc/debian_version").exists():
        command = f"sudo apt-get install r-cran-{package.lower()}"
    else:
        rscript = "Rscript" if shutil.which("Rscript") else f'"{r.home / "bin" / "Rscript"}"'
        command = f"""{rscript} -e "chooseCRANmirror(ind = 1); install.packages('{package}')\""""
    return f"The R package {package} is not installed. Fix it with: {command}"


def rpy2_fix(r: RInstallation) -> str:
    if _in_conda() and r.home.is_relative_to(sys.prefix) and not _on_windows():
        # Name no version, since conda knows which one it built for its R.
        return "Fix it with: conda install -c conda-forge --force-reinstall rpy2"
    # rpy2 3.5 and the two packages that 3.6 is split into own the same files, and an installer
    # would reuse a wheel compiled for another R.
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    if importlib.util.find_spec("pip"):
        remove, add = f"{python} -m pip uninstall -y", f"{python} -m pip install --no-cache-dir"
    else:
        remove = f"uv pip uninstall --python {python}"
        add = f"uv pip install --python {python} --no-cache"
    requirement = rpy2_requirement(r.version)
    return f'Fix it with: {remove} rpy2 rpy2-rinterface rpy2-robjects && {add} "{requirement}"'


def failed_start_message(r: RInstallation, error: Exception) -> str:
    """Explain a failed start. Versions are checked only now, so a working rpy2 is never refused."""
    if isinstance(error, subprocess.CalledProcessError):
        said = " ".join(os.fsdecode(error.stderr or b"").split())
        return (
            f"R itself does not start ({said}). Repair R until this runs: "
            f'"{r.home / "bin" / "Rscript"}" --vanilla -e 1'
        )
    rpy2, rinterface = installed_version("rpy2"), installed_version("rpy2-rinterface")
    if rpy2 is None:
        return f"rpy2 is not installed. {rpy2_fix(r)}"
    layer = f" (rpy2-rinterface {format_version(rinterface)})" if rinterface else ""
    fails = "could not start" if rpy2_suits(r.version, rpy2, rinterface) else "does not work with"
    return (
        f"rpy2 {format_version(rpy2)}{layer} {fails} R {format_version(r.version)} "
        f"({' '.join(str(error).split())}). {rpy2_fix(r)}"
    )
