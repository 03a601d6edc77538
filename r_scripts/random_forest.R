# randomForest trees, through the exported functions and the compiled routine.

random_forest_public <- function(setup) {
  points <- as_frame(setup$points, setup)
  control <- setup$control
  function(x, y, seed) {
    set.seed(seed)
    tree <- randomForest::randomForest(
      as_frame(x, setup), y,
      ntree = 1L, sampsize = length(y), replace = control$replace,
      mtry = control$mtry, nodesize = control$nodesize,
      maxnodes = control$maxnodes
    )
    stats::predict(tree, points)
  }
}

random_forest_fast <- function(setup) {
  routine <- get("regRF", asNamespace("randomForest"), inherits = FALSE)
  control <- setup$control
  points <- setup$points
  n_points <- ncol(points)
  n_features <- nrow(points)
  size <- setup$subsample_size
  # One category marks a feature that is split by order.
  n_categories <- pmax(setup$n_levels * (1L - setup$ordered), 1L)
  most_categories <- max(n_categories)
  n_nodes <- as.integer(min(2 * size + 1, 2 * control$maxnodes - 1))
  shape <- c(size, n_features)
  replace <- as.integer(control$replace)
  no_importance <- c(0L, 0L, 1L)
  keep_nothing <- c(0L, 0L)
  # .C copies its arguments, so these work spaces serve every tree.
  weights <- rep(1, size)
  row_doubles <- double(size)
  row_integers <- integer(size)
  node_doubles <- double(n_nodes)
  node_integers <- integer(n_nodes)
  feature_doubles <- double(n_features)
  point_doubles <- double(n_points)

  function(x, y, seed) {
    # randomForest centres the response, and the rounding decides tied splits.
    centre <- mean.default(y)
    set.seed(seed)
    .C(
      routine, x, y - centre, 0L, weights, shape, size,
      control$nodesize, n_nodes, 1L, control$mtry, no_importance,
      n_categories, most_categories,
      # No trace, proximities or bias correction.
      0L, 0L, 0L, 0L,
      # Out-of-bag results, which are not used.
      row_doubles, feature_doubles, 0, 0, 0,
      # The tree.
      0L, node_integers, node_integers, node_integers, node_doubles,
      node_integers, node_doubles, 0, keep_nothing, replace,
      # The points, as test data without responses.
      1L, points, n_points, point_doubles, 0L, predicted = point_doubles,
      0, 0, c(0, 0), row_integers, 0L,
      NAOK = TRUE
    )$predicted + centre
  }
}
