# Describe a forest of the package ranger, and grow others with the same settings.

describe_ranger <- function(forest) {
  is_pruned <- inherits(forest, "deforest.ranger")
  forest <- unclass(forest)
  trees <- unclass(forest[["forest"]])
  require_readable_ranger(forest, trees)
  names <- trees[["independent.variable.names"]]
  call <- ranger_arguments(forest[["call"]])
  hidden <- if (call$is_stripped) hidden_draws(forest)
  has_counts <- !is_pruned && !has_unusual_draws(call) && is.null(hidden)
  labels <- if (forest[["treetype"]] == "Classification") unclass(forest[["predictions"]])
  list(
    package = "ranger",
    nodes = ranger_nodes(trees),
    names = enc2utf8(names),
    levels = lapply(names, function(name) {
      enc2utf8(as.character(trees[["covariate.levels"]][[name]]))
    }),
    is_by_order = as.integer(ranger_is_by_order(trees)),
    # Versions too old to record their rule may cut at a value itself.
    cuts_are_midpoints = as.integer(isTRUE(forest[["splitrule"]] != "extratrees")),
    response = ranger_response(forest),
    classes = ranger_classes(trees),
    n_rows = as.integer(forest[["num.samples"]]),
    inbag = if (has_counts) join_integers(forest[["inbag.counts"]]),
    out_of_bag = if (!is_pruned) ranger_out_of_bag(forest, trees),
    call = call,
    importance = ranger_importance(forest, names, call),
    stored = list(
      mtry = as.double(forest[["mtry"]]),
      min.node.size = as.double(forest[["min.node.size"]]),
      max.depth = as.double(forest[["max.depth"]]),
      replace = as.double(forest[["replace"]]),
      splitrule = as.character(forest[["splitrule"]]),
      num.random.splits = as.double(forest[["num.random.splits"]]),
      is_pruned = as.integer(is_pruned),
      hidden_draws = as.character(hidden),
      is_before_0_12 = as.integer(!is.null(trees[["dependent.varID"]])),
      is_from_0_16 = as.integer(!is.null(forest[["dependent.variable.name"]])),
      is_level_used = as.integer(seq_along(trees[["levels"]]) %in% trees[["class.values"]]),
      error = as.double(forest[["prediction.error"]]),
      variance = as.double(forest[["prediction.error"]]) / (1 - as.double(forest[["r.squared"]])),
      confusion = as.integer(unclass(forest[["confusion.matrix"]])),
      columns = enc2utf8(names),
      classes_out_of_bag = match(unlist(labels), sort(trees[["class.values"]]), nomatch = 0L)
    )
  )
}

# ranger stores one column of importance, and only the call shows whether it was scaled.
ranger_importance <- function(forest, names, call) {
  values <- unclass(forest[["variable.importance"]])
  values <- as.double(if (is.null(names(values))) values else values[names])
  scaling <- arguments_of(forest[["call"]], "scale.permutation.importance")
  # With local.importance, ranger scales nothing, whatever it is told.
  is_local <- !is.null(forest[["variable.importance.local"]])
  is_scaled <- !is_local && any(unlist(lapply(scaling$values, `[[`, "values")) != 0)
  is_known <- is_local || (!length(scaling$expressions) && !call$is_stripped)
  mode <- forest[["importance.mode"]]
  only <- function(is_it) if (isTRUE(is_it)) values else double()
  list(
    permutation = only(mode == "permutation" && !is_scaled && is_known),
    scaled = only(mode == "permutation" && is_scaled),
    as_stored = only(mode == "permutation" && !is_scaled && !is_known),
    impurity = only(mode == "impurity")
  )
}

require_readable_ranger <- function(forest, trees) {
  if (identical(forest[["treetype"]], "Survival")) {
    stop("it is a survival forest; only regression, classification and probability ones are taken")
  }
  if (is.null(trees)) stop("its trees were not kept; grow it again with write.forest = TRUE")
  if (isTRUE(forest[["importance.mode"]] %in% c("impurity_corrected", "impurity_unbiased"))) {
    stop(
      "it has importance = \"", forest[["importance.mode"]], "\", so its trees also split ",
      "shuffled columns and are not meant to predict; grow it again without that"
    )
  }
  if (!identical(as.double(trees[["num.trees"]]), as.double(length(trees[["split.values"]])))) {
    stop("its trees are damaged; save it again from R")
  }
  if (is_shrunk(trees)) {
    stop("hshrink() has changed its leaves, so they are not means of rows; save it before that")
  }
}

# hshrink() leaves no mark, but it needs node.stats, which the leaves then contradict.
is_shrunk <- function(trees) {
  sizes <- trees[["num.samples.nodes"]][[1L]]
  if (is.null(sizes)) {
    return(FALSE)
  }
  if (!is.null(shares <- trees[["terminal.class.counts"]][[1L]])) {
    counts <- unlist(shares) * rep(sizes, lengths(shares))
    return(any(abs(counts - round(counts)) > 1e-6, na.rm = TRUE))
  }
  is_leaf <- trees[["child.nodeIDs"]][[1L]][[1L]] == 0
  own <- trees[["split.values"]][[1L]][is_leaf]
  is.null(trees[["class.values"]]) &&
    !isTRUE(all.equal(own, trees[["node.predictions"]][[1L]][is_leaf]))
}

# ranger keeps its call as it was typed, so a wrapper's `...` hides what it passed.
ranger_arguments <- function(call) {
  known <- c(
    "min.bucket", "max.depth", "replace", "sample.fraction", "case.weights", "class.weights",
    "splitrule", "num.random.splits", "alpha", "minprop", "poisson.tau", "split.select.weights",
    "always.split.variables", "respect.unordered.factors", "regularization.factor", "inbag",
    "holdout"
  )
  found <- arguments_of(call, known)
  # ranger matches values by position, and ignores their names.
  found$values <- lapply(found$values, function(each) list(values = each$values, names = NULL))
  given <- arguments_given(call)
  has_dots <- any(vapply(given, identical, NA, as.name("...")))
  # Here an empty argument counts, since it holds a place.
  n_unnamed <- length(call) - 1L - sum(nzchar(names(call)))
  found$is_stripped <- as.integer(!length(given) || has_dots || n_unnamed > 4L)
  found
}

# The counts of such a forest would give a variance, but a wrong one.
has_unusual_draws <- function(call) {
  any(c("inbag", "holdout", "regularization.factor") %in% names(call$expressions)) ||
    any(call$values[["holdout"]]$values != 0, call$values[["regularization.factor"]]$values != 1)
}

# Name the argument that the in-bag counts reveal but the call does not. ranger's own trees all draw
# the same number of rows, and only holdout leaves an out-of-bag row without a prediction.
hidden_draws <- function(forest) {
  counts <- forest[["inbag.counts"]]
  if (length(unique(vapply(counts, sum, 0))) > 1L) {
    return("inbag")
  }
  predicted <- unclass(forest[["predictions"]])
  if (length(counts) && is.atomic(predicted) && !all(is.na(predicted))) {
    is_lacked <- Reduce(function(so_far, each) so_far | each == 0, counts, FALSE)
    if (any(is.na(predicted) & is_lacked)) "holdout"
  }
}

ranger_response <- function(forest) {
  given <- arguments_given(forest[["call"]])
  if (is.null(names(given))) names(given) <- character(length(given))
  for (each in given[startsWith("formula", names(given))]) {
    if (is_formula(each) && length(unclass(each)) == 3L) {
      return(response_name(each, NULL))
    }
    if (is.character(each) && grepl("~", each[1L], fixed = TRUE)) {
      return(enc2utf8(trimws(sub("~.*", "", each[1L]))))
    }
  }
  is_named <- nzchar(names(given)) & startsWith("dependent.variable.name", names(given))
  name <- Find(is.character, c(forest["dependent.variable.name"], given[is_named]))
  if (is.null(name)) response_name(NULL, given[["y"]]) else enc2utf8(name[1L])
}

# Return the classes that occur in the data. A numeric or logical response has no levels.
ranger_classes <- function(trees) {
  values <- sort(trees[["class.values"]])
  levels <- trees[["levels"]]
  if (length(values) && length(levels) != length(values)) {
    levels <- if (is.null(levels)) as.character(values) else levels[values]
  }
  if (length(values)) enc2utf8(levels)
}

ranger_out_of_bag <- function(forest, trees) {
  predicted <- forest[["predictions"]]
  if (all(is.na(unlist(predicted))) || forest[["treetype"]] == "Classification") {
    return(NULL)
  }
  if (is.list(predicted)) predicted <- do.call(rbind, predicted)
  if (is.matrix(predicted) && is.null(trees[["levels"]])) {
    predicted <- predicted[, order(trees[["class.values"]]), drop = FALSE]
  }
  as.double(t(predicted))
}

# Before 0.11.5 the response was one of the numbered columns.
ranger_is_by_order <- function(trees) {
  is_by_order <- trees[["is.ordered"]]
  if (!is.null(response <- trees[["dependent.varID"]])) is_by_order <- is_by_order[-(response + 1)]
  is_by_order[seq_along(trees[["independent.variable.names"]])]
}

join_integers <- function(each) as.integer(unlist(each, use.names = FALSE))

ranger_nodes <- function(trees) {
  n_nodes <- lengths(trees[["split.values"]])
  children <- trees[["child.nodeIDs"]]
  if (!all(lengths(children) %in% 2:3)) stop("its trees have an unknown layout")
  child <- function(side) join_integers(lapply(children, `[[`, side))
  left <- child(1L)
  is_leaf <- left == 0L
  if (length(left) != sum(n_nodes) || !identical(child(2L), left + !is_leaf)) {
    stop("its trees have an unknown layout")
  }
  feature <- join_integers(trees[["split.varIDs"]])
  if (!is.null(response <- trees[["dependent.varID"]])) feature <- feature - (feature > response)
  feature <- feature + 1L
  values <- unlist(trees[["split.values"]], use.names = FALSE)
  cut <- values
  if (!all(is_by_order <- ranger_is_by_order(trees))) {
    # ranger sets the bits of the levels that go right.
    is_by_level <- which(!is_by_order[feature])
    cut[is_by_level] <- 2^53 - 1 - cut[is_by_level]
  }
  of_missing <- if (length(children[[1L]]) == 3L) child(3L)
  list(
    n_nodes = n_nodes,
    left_child = left + !is_leaf,
    value = ranger_leaves(trees, values, is_leaf),
    split_feature = feature,
    split_cut = cut,
    missing_goes_right = if (length(of_missing)) as.integer(of_missing > left)
  )
}

# A leaf keeps its mean or its vote in place of a cut. Classes are in order of appearance.
ranger_leaves <- function(trees, values, is_leaf) {
  classes <- trees[["class.values"]]
  if (is.null(classes)) {
    return(values * is_leaf)
  }
  if (is.null(trees[["terminal.class.counts"]])) {
    return(as.double(match(values, sort(classes), nomatch = 0L) * is_leaf))
  }
  given <- unlist(trees[["terminal.class.counts"]], use.names = FALSE)
  shares <- matrix(0, length(classes), length(is_leaf))
  # With node.stats the inner nodes have shares too.
  shares[rank(classes), is_leaf | length(given) == length(shares)] <- given
  as.double(shares)
}

grow_ranger <- function(x, y, arguments, points) {
  if (!is.null(always <- arguments$always.split.variables)) {
    arguments$always.split.variables <- names(x)[always]
  }
  # Tree i's seed is i times the forest's, modulo 2^32. Small or even seeds would repeat trees.
  seed <- if (is.null(points)) 2 * sample.int(2^30, 1L) - 1
  grow <- function(...) {
    ranger::ranger(
      x = x, y = y, seed = seed, keep.inbag = TRUE, oob.error = FALSE, num.threads = 1L,
      verbose = FALSE, ...
    )
  }
  forest <- do.call(grow, arguments)
  predicted <- if (is.factor(y) && !is.null(points)) {
    stats::predict(forest, points, num.threads = 1L)$predictions
  }
  if (is.matrix(predicted)) predicted <- colnames(predicted)[max.col(predicted, "first")]
  list(
    classes = if (!is.null(predicted)) as.integer(as.character(predicted)),
    nodes = ranger_nodes(unclass(forest$forest)),
    inbag = join_integers(forest$inbag.counts),
    levels = lapply(names(x), function(name) as.integer(forest$forest$covariate.levels[[name]]))
  )
}
