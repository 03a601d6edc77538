"""What all results share: estimates, contrasts, scales, text and the style of plots."""

from typing import Any

import rinfer


def __getattr__(name: str) -> Any:
    # Every public result could once be imported from here.
    if name[0].isupper() and name in rinfer.__all__:
        return getattr(rinfer, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
