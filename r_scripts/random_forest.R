# randomForest trees, through the exported functions and the compiled routine.

random_forest_public <- function(setup) {
  points <- as_frame(setup$points, setup)
  control <- setup$control
  grow <- function(x, y, seed, has_empty_row) {
    set.seed(seed)
    tree <- randomForest::randomForest(
      as_frame(x, setup), c(y),
      ntree = 1L, sampsize = length(y), replace = control$replace,
      mtry = control$mtry, nodesize = control$nodesize,
      maxnodes = control$maxnodes
    )
    stats::predict(tree, points)
  }
  list(grow = grow, join = join_predictions)
}

random_forest_fast <- function(setup) {
  routine <- get("regRF", asNamespace("randomForest"), inherits = FALSE)
  control <- setup$control
  n_features <- length(setup$n_levels)
  size <- setup$subsample_size
  # One category marks a feature that is split by order.
  n_categories <- pmax(setup$n_levels * (1L - setup$ordered), 1L)
  most_categories <- max(n_categories)
  n_nodes <- as.integer(min(2 * size + 1, 2 * control$maxnodes - 1))
  shape <- c(size, n_features)
  replace <- as.integer(control$replace)
  nodesize <- control$nodesize
  mtry <- control$mtry
  no_bias <- c(0, 0)
  no_importance <- c(0L, 0L, 1L)
  keep_nothing <- c(0L, 0L)
  # Where the size, left children, means, features and cuts are among the arguments.
  tree_parts <- c(23L, 25L, 27L, 28L, 29L)
  # .C copies its arguments, so these work spaces serve every tree.
  no_weights <- 0
  row_doubles <- double(size)
  row_integers <- integer(size)
  node_doubles <- double(n_nodes)
  node_integers <- integer(n_nodes)
  feature_doubles <- double(n_features)

  grow <- function(x, y, seed, has_empty_row) {
    # randomForest centres the response, and the rounding decides tied splits.
    centre <- mean.default(y)
    set.seed(seed)
    fit <- .C(
      routine, x, y - centre, 0L, no_weights, shape, size,
      nodesize, n_nodes, 1L, mtry, no_importance,
      n_categories, most_categories,
      # No trace, proximities or bias correction.
      0L, 0L, 0L, 0L,
      # Out-of-bag results, which are not used.
      row_doubles, feature_doubles, 0, 0, 0,
      # The tree: its size, then the nodes' status, left and right children, means,
      # features and cuts.
      0L, node_integers, node_integers, node_integers, node_doubles,
      node_integers, node_doubles, 0, keep_nothing, replace,
      # No test data.
      0L, feature_doubles, 1L, 0, 0L, 0, 0, 0, no_bias, row_integers, 0L,
      NAOK = TRUE
    )
    c(fit[tree_parts], centre)
  }
  list(grow = grow, join = join_random_forest_fits)
}

# Every tree has room for the same number of nodes, and uses the first `n_nodes`.
join_random_forest_fits <- function(fits) {
  kinds <- c("n_nodes", "left_child", "node_mean", "split_feature", "split_cut", "centre")
  parts <- matrix(unlist(fits, FALSE, FALSE), length(kinds), dimnames = list(kinds))
  sapply(kinds, function(kind) unlist(parts[kind, ], FALSE, FALSE), simplify = FALSE)
}
