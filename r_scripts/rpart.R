# rpart trees, through the exported functions and through the compiled routines.

# rpart ignores a row whose features are all missing.
usable_rows <- function(x) {
  usable <- .colSums(is.na(x), nrow(x), ncol(x)) < nrow(x)
  if (!any(usable)) {
    stop(
      "every feature is missing in every row of a subsample; ",
      "drop such rows or use larger subsamples"
    )
  }
  usable
}

rpart_public <- function(setup) {
  points <- as_frame(setup$points, setup)
  control <- do.call(rpart::rpart.control, setup$control)
  function(x, y, seed) {
    usable_rows(x)
    subsample <- as_frame(x, setup)
    subsample$y <- y
    set.seed(seed)
    tree <- rpart::rpart(y ~ ., subsample, method = "anova", control = control)
    stats::predict(tree, points)
  }
}

# Cross-validation and competing splits change no prediction. Surrogates do
# when a value is missing, and when a point's level never reached the node.
fast_rpart_options <- function(setup, n_categories) {
  control <- do.call(rpart::rpart.control, setup$control)
  control$xval <- 0
  control$maxcompete <- 0
  if (!setup$has_missing && !anyNA(setup$points) && all(n_categories == 0L)) {
    control$maxsurrogate <- 0
  }
  vapply(control, as.double, 0)
}

rpart_fast <- function(setup) {
  fit_routine <- get("C_rpart", asNamespace("rpart"), inherits = FALSE)
  walk_routine <- get("C_pred_rpart", asNamespace("rpart"), inherits = FALSE)
  n_categories <- setup$n_levels * (1L - setup$ordered)
  fit_options <- fast_rpart_options(setup, n_categories)
  use_surrogates <- as.integer(setup$control$usesurrogate)
  has_surrogates <- fit_options[["maxsurrogate"]] > 0
  has_missing <- setup$has_missing
  costs <- rep(1, length(n_categories))
  # An ordered level that equals the cut goes with the levels below it, where a
  # number goes with those above. Cuts are whole or half numbers, so taking a
  # quarter off the level gives the same side with the numeric rule.
  points <- t(setup$points - 0.25 * setup$ordered)
  points_shape <- dim(points)
  points_missing <- as.integer(is.na(points))
  no_categories <- c(0L, 0L)
  layout_columns <- c(5L, 3L, 4L, 2L)
  weights <- rep(1, setup$subsample_size)

  function(x, y, seed) {
    if (has_missing) {
      usable <- usable_rows(x)
      x <- x[, usable, drop = FALSE]
      y <- y[usable]
    }
    # The routine counts the rows of x, and ignores any weights beyond them.
    fit <- .Call(
      fit_routine, n_categories, 1L, fit_options, 0, 0L, 0L, y, t.default(x), weights, 1L, costs
    )
    # Columns: number, first split, primary splits, surrogates, size.
    nodes <- fit$inode
    # Columns: feature, count, direction or number of levels.
    splits <- fit$isplit
    categories <- fit$csplit
    # Size, competing splits, surrogates and first split. The competing splits
    # are counted only to step over them to the surrogates.
    layout <- nodes[, layout_columns, drop = FALSE]
    if (has_surrogates) layout[, 2L] <- 0L
    # The routine reads a count from the start of a dim(), and node numbers and
    # split features from the first column of their matrices.
    leaves <- .Call(
      walk_routine, points_shape, dim(nodes), dim(splits),
      if (is.null(categories)) no_categories else dim(categories),
      nodes, layout, splits, c(splits[, 2:3], fit$dsplit),
      if (is.null(categories)) no_categories else categories,
      use_surrogates, points, points_missing
    )
    fit$dnode[leaves, 4L]
  }
}
