# rpart trees, through the exported functions and through the compiled routine.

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
  grow <- function(x, y, seed) {
    usable_rows(x)
    subsample <- as_frame(x, setup)
    subsample$y <- y
    set.seed(seed)
    tree <- rpart::rpart(y ~ ., subsample, method = "anova", control = control)
    stats::predict(tree, points)
  }
  list(grow = grow, join = join_predictions)
}

# Cross-validation and competing splits change no prediction. Surrogates do
# when a value is missing, and when a point's level never reached the node.
fast_rpart_options <- function(setup) {
  control <- do.call(rpart::rpart.control, setup$control)
  control$xval <- 0
  control$maxcompete <- 0
  if (!setup$with_surrogates || control$usesurrogate == 0L) {
    control$maxsurrogate <- 0
  }
  vapply(control, as.double, 0)
}

rpart_fast <- function(setup) {
  routine <- get("C_rpart", asNamespace("rpart"), inherits = FALSE)
  n_categories <- setup$n_levels * (1L - setup$ordered)
  fit_options <- fast_rpart_options(setup)
  has_missing <- setup$has_missing
  costs <- rep(1, length(n_categories))
  weights <- rep(1, setup$subsample_size)

  grow <- function(x, y, seed) {
    if (has_missing) {
      usable <- usable_rows(x)
      x <- x[, usable, drop = FALSE]
      y <- y[usable]
    }
    # The routine counts the rows of x, and ignores any weights beyond them.
    .Call(routine, n_categories, 1L, fit_options, 0, 0L, 0L, y, t.default(x), weights, 1L, costs)
  }
  list(grow = grow, join = join_rpart_fits)
}

join_rpart_fits <- function(fits) {
  stacked <- function(name) do.call(rbind, lapply(fits, .subset2, name))
  nodes <- stacked("inode")
  splits <- stacked("isplit")
  directions <- stacked("csplit")
  list(
    node_number = nodes[, 1L], n_primary = nodes[, 3L], n_surrogates = nodes[, 4L],
    node_size = nodes[, 5L], node_mean = stacked("dnode")[, 4L],
    split_feature = splits[, 1L], split_kind = splits[, 3L], split_cut = stacked("dsplit")[, 2L],
    level_sides = if (is.null(directions)) integer() else as.vector(t.default(directions))
  )
}
