"""Check the facts in a summary or a warning, and leave its wording free to change."""

import re


def stating(*facts):
    """A pattern for text with all these numbers, names and key words, in any order."""
    spaced = (r"\s+".join(map(re.escape, str(fact).split())) for fact in facts)
    # 25 is not found in 125, 0.25 or 25.5.
    return r"(?s)\A" + "".join(rf"(?=.*(?<!\w)(?<!\d[.,]){each}(?!\w|[.,]\d))" for each in spaced)


def states(text, *facts):
    return re.search(stating(*facts), str(text)) is not None
