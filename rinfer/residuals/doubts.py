"""Notes which say that the other features were not really held equal, and what to do."""

GAPS = "may stand in for gaps in"
ENTANGLED = "hard to hold the others equal"
TOO_MANY = "too many others to hold equal"

DOUBTS = {
    GAPS: (
        "related features are missing in so many rows that those were kept. There they are not "
        "held equal, so a finding may be theirs. Fill in their gaps, or leave them out."
    ),
    ENTANGLED: (
        "both the feature and the response follow the other features in ways that do not add up. "
        "Trees never catch all of that, so part of a finding may be the others'. Trust only a "
        "clear one."
    ),
    TOO_MANY: (
        "the other features and their levels outnumber half of the rows. They are held equal only "
        "in part, so a finding may be theirs. Use fewer features or levels."
    ),
}
