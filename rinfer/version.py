"""The package's version, which the build reads from here, and how versions are printed."""

from collections.abc import Iterable

__version__ = "0.5.0"

#: Versions by the name of the software.
Versions = dict[str, str]


def describe_software(versions: Iterable[tuple[str, str]]) -> str:
    """Return text such as "R 4.2.2, rpart 4.1.19", in which each pair appears once."""
    return ", ".join(f"{name} {version}" for name, version in dict.fromkeys(versions))
