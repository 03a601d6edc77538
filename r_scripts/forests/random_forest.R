# Describe a forest of the package randomForest, and grow others with the same settings.

describe_random_forest <- function(forest) {
  forest <- unclass(forest)
  trees <- random_forest_trees(forest)
  is_regression <- is.null(trees[["nclass"]])
  names <- rownames(as.matrix(forest[["importance"]]))
  if (is.null(names)) names <- names(trees$ncat)
  levels_of <- function(j) {
    enc2utf8(if (is.character(trees$xlevels[[j]])) trees$xlevels[[j]] else character())
  }
  # combine() removes the error rates, and invalidates the out-of-bag predictions.
  has_out_of_bag <- !is.null(forest[["mse"]]) || !is.null(forest[["err.rate"]])
  out_of_bag <- if (is_regression) forest[["predicted"]] else forest[["votes"]]
  row_names <- if (is_regression) names(out_of_bag) else rownames(out_of_bag)
  if (is.null(row_names)) row_names <- names(forest[["y"]])
  known <- c("weights", "replace", "strata", "sampsize", "nodesize", "maxnodes")
  list(
    package = "randomForest",
    nodes = random_forest_nodes(trees),
    names = enc2utf8(names),
    levels = lapply(seq_along(names), levels_of),
    is_by_order = as.integer(trees$ncat == 1L),
    were_ordered = as.integer(attr(forest[["terms"]], "dataClasses")[names] %in% "ordered"),
    response = response_name(forest[["terms"]], arguments_given(forest[["call"]])[["y"]]),
    y = as.double(unclass(forest[["y"]])),
    classes = if (!is_regression) enc2utf8(forest[["classes"]]),
    inbag = as.integer(forest[["inbag"]]),
    out_of_bag = if (has_out_of_bag && !is.null(out_of_bag)) as.double(t(unclass(out_of_bag))),
    times_out_of_bag = if (has_out_of_bag) as.integer(forest[["oob.times"]]),
    row_names = enc2utf8(as.character(row_names)),
    dropped_rows = as.integer(forest[["na.action"]]),
    call = arguments_of(forest[["call"]], known),
    importance = random_forest_importance(forest),
    stored = list(
      classes_out_of_bag = codes_or_0(if (has_out_of_bag && !is_regression) forest[["predicted"]]),
      mtry = as.double(forest[["mtry"]]),
      cutoff = as.double(trees[["cutoff"]]),
      class_weights = as.double(trees[["pid"]])
    )
  )
}

random_forest_trees <- function(forest) {
  if (identical(forest[["type"]], "unsupervised")) {
    stop("it is unsupervised, so it predicts nothing; grow it with a response")
  }
  trees <- forest[["forest"]]
  if (is.null(trees)) stop("its trees were not kept; grow it again with keep.forest = TRUE")
  if (!is.null(forest[["coefs"]])) {
    stop("it has corr.bias, so it is not the mean of its trees; grow it again without")
  }
  trees
}

codes_or_0 <- function(classes) replace(as.integer(unclass(classes)), is.na(unclass(classes)), 0L)

# importance() divides by the standard deviation, unless that is almost 0.
random_forest_importance <- function(forest) {
  table <- as.matrix(unclass(forest[["importance"]]))
  last <- ncol(table)
  rise <- if (last > 1L) as.double(table[, last - 1L])
  spread <- utils::tail(as.double(forest[["importanceSD"]]), nrow(table))
  list(
    permutation = as.double(rise),
    scaled = as.double(rise / ifelse(spread < .Machine$double.eps, 1, spread)),
    impurity = as.double(table[, last])
  )
}

random_forest_nodes <- function(trees) {
  n_nodes <- as.integer(trees$ndbigtree)
  room <- nrow(trees$nodestatus)
  used <- sequence(n_nodes, from = (seq_along(n_nodes) - 1L) * room + 1L)
  child <- function(side) {
    plain <- trees[[c("leftDaughter", "rightDaughter")[side]]]
    as.integer((if (is.null(plain)) trees$treemap[, side, ] else plain)[used])
  }
  is_leaf <- trees$nodestatus[used] == -1L
  left <- replace(child(1L), is_leaf, 0L)
  if (!all(is_leaf | child(2L) == left + 1L)) stop("its trees have an unknown layout")
  list(
    n_nodes = n_nodes,
    left_child = left,
    value = as.double(trees$nodepred[used]),
    split_feature = as.integer(trees$bestvar[used]),
    split_cut = as.double(trees$xbestsplit[used])
  )
}

grow_random_forest <- function(x, y, arguments, points) {
  if (!is.null(arguments$strata)) arguments$strata <- factor(arguments$strata)
  grow <- function(...) randomForest::randomForest(x, y, keep.inbag = TRUE, norm.votes = FALSE, ...)
  forest <- do.call(grow, arguments)
  list(
    nodes = random_forest_nodes(forest$forest), inbag = as.integer(forest$inbag),
    classes = if (is.factor(y) && !is.null(points)) as.integer(stats::predict(forest, points))
  )
}
