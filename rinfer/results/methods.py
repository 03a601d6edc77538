"""Write the sentences of a methods paragraph. A name in braces cites one of the references."""

from collections.abc import Iterable

from rinfer.results.references import REFERENCES
from rinfer.results.report import RunInfo

_FIXED_POINTS = "variance estimate for incomplete U-statistics ({u_statistics})"
_JACKKNIFE = "infinitesimal jackknife, corrected for Monte Carlo bias ({jackknife}"
_VARIANCES = {
    "internal": f"internal {_FIXED_POINTS}",
    "external": f"external {_FIXED_POINTS}",
    "jackknife": _JACKKNIFE + "; {subsampled_jackknife})",
    "bootstrap": "jackknife-after-bootstrap, corrected for Monte Carlo bias ({jackknife})",
    "infinitesimal": _JACKKNIFE + ")",
    "crossed": _JACKKNIFE + "), plus the variance between seeds in a crossed design",
}
_FORMS = {
    "logit": "They are symmetric on the logit scale.",
    "score": (
        "They are Wilson score intervals, for the sample size that the variance implies, widened "
        "where needed to reach t^2/(n + t^2) from 0 and from 1, where t is the quantile and n "
        "counts the independent rows or groups."
    ),
}
_FORESTS_AGREED = "The two forests agreed in their predictions and in the size of their trees."
_SANDWICH = "sandwich variance of type HC3 ({hc3})"

SLOPE = (
    "Each slope is the coefficient of one feature in a partially linear model "
    "({partially_linear}; {double_ml})."
)
SLOPE_INTERVALS = (
    f"Intervals use Student's t and a {_SANDWICH}, kept no lower than the homoskedastic one."
)
#: How a summary describes the adjustment. The results of releases up to 0.4 selected no terms.
SELECTED = "adjusted for by main effects and selected terms"
_SELECTION = (
    "Splines, tensor products, periodic terms and steps of the other features were added by a form "
    "of double selection ({double_selection})."
)
BY_POSITION = {"Position": "adjusted for too, so each effect is estimated from local variation"}
BY_PAST = {"Lags": "a feature that leads the response is adjusted for its own earlier values"}
BY_TREND = {"Feedback": "a feature that follows the response gets only a trend and seasons of time"}
_ON_POSITION = {
    "Position": "So was a smooth function of position, with its resolution chosen by AIC, so that "
    "effects were estimated from local variation.",
    "Lags": "Where a test showed that a feature led the response, sums of its earlier values were "
    "added too, so that its effect is the immediate one.",
    "Feedback": "Where a test showed that a feature followed earlier values of the response, the "
    "only terms of time were a trend and seasons, chosen by BIC.",
}
PARTIAL_DEPENDENCE = "The curve is the ensemble's partial dependence ({partial_dependence})."
AVERAGE = "A subgroup's value is the mean prediction of its rows."
MEAN_RESPONSE = f"A subgroup's value is the mean response of its rows, with a {_SANDWICH}."
SIMULTANEOUS = (
    "The intervals are simultaneous, with a critical value from the maximum of correlated normal "
    "variables."
)
CONDITIONAL_IMPORTANCE = (
    "Importance is the rise in out-of-bag squared error under conditional permutation "
    "({conditional_permutation})."
)
OF_CLASSES = (
    "The responses were the indicators of the classes, whose scores were tested jointly, and the "
    "squared error is the Brier score."
)
FLOODGATE = (
    "Lower bounds for the true importance follow floodgate ({floodgate}), but with the "
    "distribution of each feature given the others estimated from the same rows."
)
PLAIN_IMPORTANCE = (
    "Importance is the rise in the ensemble's out-of-bag squared error when a feature is permuted "
    "(after {bagging}). Its one-sided test is about the ensemble, not the true function."
)
INTERACTION = (
    "A pair of features was tested for interaction by a one-sided score test, adapted from the "
    "projected covariance measure ({projected_covariance}). It correlates the ensemble's "
    "out-of-bag interaction contrast with the residuals of a model that has no such interaction."
)
FEATURE_TEST = (
    "Features were tested by the difference, at {n_points:,} points, between the predictions of "
    "paired ensembles ({pairs}; {{u_statistics}})."
)
CHI_SQUARED = (
    "The squared Mahalanobis length of that difference was referred to a chi-squared distribution."
)
WEIGHTED_CHI_SQUARED = (
    "Unlike in that paper, the squared length of that difference was referred to a weighted sum "
    "of chi-squared variables."
)
HOLM = "P-values were adjusted for multiple testing ({holm})."
OUT_OF_BAG = (
    "Each row was predicted out of bag, by the trees that were grown without it and without its "
    "group, if any."
)
IN_KNOWN_GROUPS = (
    "Each row was predicted out of bag, by trees that may have been grown on other rows of its "
    "group. The rows' influences were summed by group."
)
ON_NEW_ROWS = (
    "It was scored on {n_rows:,} new rows, whose individual contributions give the variance."
)
ON_NEW_GROUPS = (
    "It was scored on {n_rows:,} new rows in {n_groups:,} {units}. The rows' individual "
    "contributions, summed within those, give the variance."
)
OF_WEIGHTED_ROWS = (
    "Those rows had sampling weights, and an effective sample size of {n_effective:,.1f}."
)
OF_SCORES = (
    "That method was applied to each tree's first-order contribution to a score, with steps "
    "smoothed by a normal kernel. The rows' direct contributions were added, and give a lower "
    "bound for the variance."
)
AUC = "The rows' contributions to the AUC are DeLong's ({delong})."
AUC_OF_PAIRS = f"The AUC is the mean over pairs of classes ({{hand_till}}). {AUC}"
IN_RANGE = (
    "Intervals use Student's t, on the log scale for squared errors and in Wilson's form for rates."
)
NORMAL_AUC = "The interval for the AUC is the usual normal one."
UNSEEN_ROWS = (
    "Near the ends of a score's range, and where two models seldom disagree, intervals were "
    "widened to Wilson's bound for no events."
)
NO_SEARCH = "The intervals do not allow for any search over settings."
PERMUTATION = (
    "Importance is the mean rise in a tree's own out-of-bag {loss} when a feature is permuted "
    "({{bagging}})."
)
OF_PERMUTATIONS = (
    "Each row was also removed from the trees that lack it, as a test row and as a donor, and "
    "those terms are a floor for the variance. Intervals are score intervals whose variance grows "
    "with the importance, and ranges of ranks follow from Tukey's rule for all pairs."
)
CONFORMAL = (
    "Prediction intervals adapt split conformal prediction with a locally weighted score "
    "({split_conformal}). Out-of-bag residuals take the place of a held-out set "
    "({out_of_bag_conformal}), so their coverage is approximate, and is an average over new rows."
)


def literally(text: object) -> str:
    """Escape the user's own text, so that no brace in it is read as a citation."""
    return str(text).replace("{", "{{").replace("}", "}}")


def about_trees(info: RunInfo, is_auxiliary: bool = False) -> list[str]:
    """Describe the ensemble, which may be one that was grown just for this result."""
    target, learner = literally(info.target), literally(info.learner)
    trees = f"{info.m:,} {'trees' if info.package else 'fits'} of {learner}"
    size = "an estimated " * ("sampsize" in info.estimated_arguments) + f"{info.k:,} rows"
    drawn = f"a subsample of {size}"
    if info.with_replacement:
        drawn = "a bootstrap sample of " + ("the groups" if info.draws_groups else size)
    elif info.draws_groups:
        drawn += " from half of the groups"
    if info.is_single_tree:
        return [f"We modelled {target} by a single tree, grown as {learner} ({{rpart}})."]
    if info.is_from_r:
        kind = "a bagged ensemble" if info.package == "rpart" else "a random forest"
        return [
            f"We modelled {target} by {kind} of {info.m:,} trees that was fitted in R "
            f"({{bagging}}; {{{info.package}}}), each tree on {drawn}."
        ]
    if info.n_regrown:
        return [
            f"In place of the saved forest for {target}, R grew {trees} by {_which_call(info)} "
            f"({{bagging}}), each on {drawn}. {_FORESTS_AGREED}"
        ]
    sentences = [f"We modelled {target} by the mean of {trees}, each on {drawn}."]
    if is_auxiliary:
        sentences = [f"For this we grew a new ensemble for {target}: {trees}, each on {drawn}."]
    if info.has_missing and info.package == "rpart":
        sentences.append("Missing values of features were routed by surrogate splits.")
    if info.n_stages > 1:
        sentences.append(
            f"To reduce bias there were {info.n_stages} such stages, each later one fitted to the "
            "out-of-bag residuals of those before it ({stages})."
        )
    return sentences


def _which_call(info: RunInfo) -> str:
    if not info.estimated_arguments:
        return "the same call"
    return f"a reconstructed call (with {', '.join(info.estimated_arguments)} estimated)"


def about_variance(info: RunInfo) -> str:
    """Name the variance method."""
    method = _VARIANCES.get(info.estimator, "method")
    if info.n_regrown and info.is_from_r:
        return (
            f"For its variance, R grew {info.n_regrown:,} trees by {_which_call(info)}, as "
            f"{literally(info.learner)}. {_FORESTS_AGREED} The variance is from the {method} on "
            "those trees, plus the Monte Carlo variance of the saved forest's own trees."
        )
    return f"The ensemble's variance is from the {method}, as {literally(info.variance)}."


def has_selected_terms(facts: dict[str, str]) -> bool:
    return facts.get("Others", "").startswith(SELECTED)


def about_resampling(info: RunInfo, resampling: str) -> list[str]:
    sentences = [f"It was scored by {literally(resampling)}, with the same settings in each fold."]
    if info.is_single_tree:
        return [
            *sentences,
            "The variance adds each row's direct contribution to its influence as training data, "
            f"which is from the {_VARIANCES['bootstrap']} on {info.n_regrown:,} such trees.",
        ]
    return [*sentences, about_variance(info), OF_SCORES]


def about_adjustment(facts: dict[str, str]) -> list[str]:
    how = (
        "The other features were partialled out by least squares on their main effects, and then "
        "by out-of-bag ensembles of rpart trees, without cross-fitting."
    )
    return [how, *_about_terms(facts)]


def _about_terms(facts: dict[str, str]) -> list[str]:
    on_position = [text for name, text in _ON_POSITION.items() if name in facts]
    return [*[_SELECTION] * has_selected_terms(facts), *on_position]


def about_test_of_importance(facts: dict[str, str]) -> str:
    first = "the generalised covariance measure ({generalised_covariance})"
    if has_selected_terms(facts):
        first = f"a Cauchy combination ({{cauchy}}) of {first} with score tests of splines,"
    return (
        f"P-values join, by Bonferroni's rule, {first} and a variant of the projected covariance "
        "measure ({projected_covariance})."
    )


def about_correction(has_additive_basis: bool, facts: dict[str, str]) -> str:
    basis, added = "additive splines", "variance is"
    if not has_additive_basis:
        basis += ", terms for any subgroups of the training rows, and ridge-penalised products"
        added = "variance and an allowance for its bias are"
    selection = "".join(f"{each} " for each in _about_terms(facts))
    return (
        "A one-step correction ({one_step}) added the out-of-bag residuals, with least-squares "
        "weights in the manner of automatic debiasing ({automatic_debiasing}). "
        f"Its basis had {basis}. {selection}Intervals aim at the true function, and use "
        f"Student's t and a {_SANDWICH}, to which the ensemble's own {added} added."
    )


def about_facts(facts: dict[str, str]) -> list[str]:
    """Repeat those facts of a summary that belong to the method."""
    forms = {
        "Averages": "The mean is {}.",
        "Rows": "The rows are {}.",
        "Left out": "It leaves out {}.",
        "Notes": "For {}.",
        "Screened": "For each feature, forward selection first narrowed the others {}.",
        "Values": "The values are {}.",
        "Folds": "The folds {}.",
        "AUC": "The AUC is {}.",
        "Positive": "Sensitivity is for {}.",
        "Against": "Differences are paired by row, against {}.",
    }
    return [form.format(literally(facts[name])) for name, form in forms.items() if name in facts]


def about_notes(notes: Iterable[tuple[object, str]]) -> list[str]:
    """Repeat the notes that qualify the method for some features."""
    names: dict[str, list[str]] = {}
    for name, note in notes:
        names.setdefault(note, []).append(literally(name))
    return [
        f'The result for {", ".join(own)} has the note "{literally(note)}".'
        for note, own in names.items()
        if note
    ]


def about_rows(n_rows: Iterable[tuple[object, int]], n: int) -> list[str]:
    """Say which results use only some of the rows."""
    names: dict[int, list[str]] = {}
    for name, count in n_rows:
        names.setdefault(count, []).append(literally(name))
    fewer = [f"{count:,} for {', '.join(own)}" for count, own in names.items() if count < n]
    return [f"Missing values or rare levels left fewer rows: {'; '.join(fewer)}."] if fewer else []


def about_intervals(info: RunInfo) -> str:
    """Say what the intervals of an uncorrected estimate are for."""
    if info.n_stages == 1:
        return "Intervals are for the ensemble's expected prediction, not the true function."
    scaled = f" and its variance multiplied by 2/{info.n_stages}" if info.n_stages > 2 else ""
    return (
        f"With the residuals taken as fixed{scaled}, the ensemble's intervals aim to cover the "
        "true function; their coverage is known from simulation only."
    )


def about_form(scale: str, has_t: bool) -> list[str]:
    """Say how the intervals differ from the mean and a normal multiple of the standard error."""
    quantile = ["They use Student's t with Satterthwaite's degrees of freedom."] if has_t else []
    return [*quantile, *([_FORMS[scale]] if scale in _FORMS else [])]


def paragraph(info: RunInfo, sentences: Iterable[str], warnings: Iterable[str]) -> str:
    """Join the sentences between one on the data and one on the software, and list the works."""
    data = f"We treated the {info.n:,} rows as independent."
    if info.n_groups:
        data = (
            f"We treated the {info.n:,} rows as clustered in {info.n_groups:,} independent groups."
        )
        if info.blocks:
            data = (
                f"We divided the {info.n:,} rows by {info.blocks} into {info.n_groups:,} "
                "contiguous blocks, which we treated as independent groups ({blocks})."
            )
        sentences = (each.replace(_SANDWICH, f"cluster-robust {_SANDWICH}") for each in sentences)
    if info.n_left_out:
        why = "left out for missing values"
        if info.is_from_r or info.n_regrown:
            why = "not among the forest's training rows"
        data += f" Another {info.n_left_out:,} were {why}."
    if info.n_weightless:
        data += f" We dropped {info.n_weightless:,} rows of weight 0."
    if info.n_effective is not None:
        data += (
            " Sampling weights entered the trees, and every mean and fit over the rows. The "
            f"effective sample size was {info.n_effective:,.1f} ({{effective_size}}), which "
            "limits the degrees of freedom. Strata and a finite population were not modelled, so "
            "intervals tend to be conservative."
        )
    software = [
        f"{name} {version}" + (f" ({{{name}}})" if name in REFERENCES else "")
        for name, version in info.versions.items()
        if not version.startswith("(")
    ]
    seed = f", with seed {info.seed}" + (" for rinfer's own draws" if info.is_from_r else "")
    citer = _Citer()
    whole = " ".join([data, *sentences, f"We used {', '.join(software)}{seed}."]).format_map(citer)
    works = "\n".join(sorted(REFERENCES[key].full for key in citer))
    to_report = "\n".join(f"Also report this warning: {warning}" for warning in warnings)
    return "\n\n".join(filter(None, [whole, works, to_report]))


class _Citer(dict[str, str]):
    """Fill in citations for ``format_map``, and remember which works were cited."""

    def __missing__(self, key: str) -> str:
        return self.setdefault(key, REFERENCES[key].short)
