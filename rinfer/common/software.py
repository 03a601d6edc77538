"""The software behind a result, as text."""

from collections.abc import Iterable

#: The version of each piece of software, by its name.
Versions = dict[str, str]


def describe_software(versions: Iterable[tuple[str, str]]) -> str:
    """Such as "R 4.2.2, rpart 4.1.19", with each pair once."""
    return ", ".join(f"{name} {version}" for name, version in dict.fromkeys(versions))
