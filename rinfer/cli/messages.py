"""Messages for the user. They go to standard error, and never into a result."""

import sys


def say(message: str) -> None:
    print("rinfer:", " ".join(message.split()), file=sys.stderr)
