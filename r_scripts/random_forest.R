# Grow randomForest trees, through the exported functions or through the compiled routine.

random_forest_public <- function(setup) {
  points <- as_frame(setup$points, setup)
  control <- setup$control
  grow <- function(x, y, seed, has_empty_row, weights) {
    set.seed(seed)
    if (!is.null(setup$class_order)) {
      return(forest_of_classes(as_frame(x, setup), c(y), setup$class_order, control, seed)(points))
    }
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
  grow <- if (is.null(setup$class_order)) regression_grower(setup) else class_grower(setup)
  list(grow = grow, join = join_random_forest_fits)
}

# randomForest takes a count of one category to mean that a feature is split by order.
count_categories <- function(setup) pmax(setup$n_levels * (1L - setup$ordered), 1L)

# Return the number of nodes that every tree has room for. A tree on fewer rows uses no more nodes
# than it would if the room were sized for it alone.
count_nodes <- function(setup) {
  as.integer(min(2 * setup$subsample_size + 1, 2 * setup$control$maxnodes - 1))
}

regression_grower <- function(setup) {
  routine <- get("regRF", asNamespace("randomForest"), inherits = FALSE)
  control <- setup$control
  n_features <- length(setup$n_levels)
  n_categories <- count_categories(setup)
  most_categories <- max(n_categories)
  n_nodes <- count_nodes(setup)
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
  row_doubles <- double(setup$subsample_size)
  row_integers <- integer(setup$subsample_size)
  node_doubles <- double(n_nodes)
  node_integers <- integer(n_nodes)
  feature_doubles <- double(n_features)

  function(x, y, seed, has_empty_row, weights) {
    size <- length(y)
    # randomForest centres the response, and the rounding decides tied splits.
    centre <- mean.default(y)
    set.seed(seed)
    fit <- .C(
      routine, x, y - centre, 0L, no_weights, c(size, n_features), size,
      nodesize, n_nodes, 1L, mtry, no_importance,
      n_categories, most_categories,
      # No trace, proximities or bias correction.
      0L, 0L, 0L, 0L,
      # Out-of-bag results, unused.
      row_doubles, feature_doubles, 0, 0, 0,
      # The tree: its size, then the nodes' status, left and right children, means, features and
      # cuts.
      0L, node_integers, node_integers, node_integers, node_doubles,
      node_integers, node_doubles, 0, keep_nothing, replace,
      # No test data.
      0L, feature_doubles, 1L, 0, 0L, 0, 0, 0, no_bias, row_integers, 0L,
      NAOK = TRUE
    )
    c(fit[tree_parts], centre)
  }
}

# A classification tree has the same parts as a regression tree, with the code of each node's vote
# in place of its mean.
class_grower <- function(setup) {
  routine <- get("classRF", asNamespace("randomForest"), inherits = FALSE)
  control <- setup$control
  class_order <- setup$class_order
  n_features <- length(setup$n_levels)
  n_categories <- count_categories(setup)
  most_categories <- max(n_categories)
  n_nodes <- count_nodes(setup)
  # Of the ten switches, only those to keep the forest and to draw with replacement can be on.
  switches <- c(integer(6L), 1L, as.integer(control$replace), 0L, 0L)
  # randomForest treats a factor of over ten levels differently; see can_split_classes.
  is_plain <- n_categories <= 10L
  left_of_each <- seq.int(1L, by = 2L, length.out = n_nodes)
  row_ones <- rep(1, setup$subsample_size)
  row_integers <- integer(setup$subsample_size)
  vote_integers <- integer(setup$subsample_size * length(class_order))
  class_doubles <- double(length(class_order) + 1L)
  node_doubles <- double(n_nodes)
  node_integers <- integer(n_nodes)
  child_integers <- integer(2L * n_nodes)
  feature_doubles <- double(n_features)

  function(x, y, seed, has_empty_row, weights) {
    size <- length(y)
    seen <- class_order[class_order %in% y]
    n_seen <- length(seen)
    # The first test is a shortcut: it settles the usual case without building a data frame.
    can_split <- n_seen > 1L && (any(x[, 1L] != x[, size] & is_plain) ||
      can_split_classes(as_frame(x, setup), as_classes(y, class_order)))
    if (!can_split) {
      vote <- as.double(commonest_class(as_classes(y, class_order), seed))
      return(list(1L, node_integers, node_doubles + vote, node_integers, node_doubles, 0))
    }
    set.seed(seed)
    fit <- .C(
      routine, x, c(n_features, size), match(y, seen), n_seen, n_categories, most_categories,
      # The rows to draw, with no strata or weights.
      size, 0L, 0L, row_ones, switches, 1L, control$mtry,
      # Equal weights and cutoffs for the classes.
      0L, rep(1, n_seen), rep(1 / n_seen, n_seen), control$nodesize,
      # Out-of-bag results, unused.
      row_integers, vote_integers, 0, feature_doubles, 0, 0,
      # The tree: its room and size, then the nodes' status, features, children, votes and cuts.
      n_nodes, 0L, node_integers, node_integers, child_integers, node_integers, node_doubles,
      # No test data.
      class_doubles, 0L, feature_doubles, 0L, 1L, class_doubles, 0L, 0L, 0, 0, row_integers,
      NAOK = TRUE
    )
    votes <- c(0, seen)[fit[[29L]] + 1L]
    list(fit[[25L]], fit[[28L]][left_of_each], votes, fit[[27L]], fit[[30L]], 0)
  }
}

# Every tree has room for the same number of nodes, and uses the first `n_nodes`.
join_random_forest_fits <- function(fits) {
  kinds <- c("n_nodes", "left_child", "node_mean", "split_feature", "split_cut", "centre")
  parts <- matrix(unlist(fits, FALSE, FALSE), length(kinds), dimnames = list(kinds))
  sapply(kinds, function(kind) unlist(parts[kind, ], FALSE, FALSE), simplify = FALSE)
}
