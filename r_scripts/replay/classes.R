# Classes are coded from 0, and `class_order` has the codes in the order of the factor's levels.
# Both packages fail on a subsample that lacks a class, so its empty levels are dropped.
as_classes <- function(y, class_order) factor(y, class_order[class_order %in% y])

# Each point's probability of every class in turn, with 0 for classes that the tree never saw.
for_all_classes <- function(chances, seen, n_points, n_classes) {
  spread <- matrix(0, n_classes, n_points)
  spread[as.integer(seen) + 1L, ] <- t(chances)
  c(spread)
}

# randomForest retries for ever if it cannot split the root. With two classes, it can split a factor
# of over ten levels only if the levels differ in their share of a class.
can_split_classes <- function(x, y) {
  can_split <- function(values) {
    if (nlevels(y) == 2L && !is.ordered(values) && nlevels(values) > 10L) {
      values <- stats::ave(as.integer(y) - 1, values, FUN = function(v) sum(v) / length(v))
    }
    any(values != values[1L])
  }
  nlevels(y) > 1L && any(vapply(x, can_split, NA))
}

# Return the vote of a tree that has no split. Its seed breaks ties.
commonest_class <- function(y, seed) {
  counts <- tabulate(y)
  equals <- levels(y)[counts == max(counts)]
  equals[seed %% length(equals) + 1L]
}

# The next two functions each grow a tree and return a function of the points, whose result is laid
# out as in for_all_classes.
forest_of_classes <- function(x, y, class_order, control, seed) {
  y <- as_classes(y, class_order)
  fit <- if (can_split_classes(x, y)) {
    arguments <- c(list(quote(x), quote(y), ntree = 1L, sampsize = length(y)), control)
    suppressWarnings(do.call(randomForest::randomForest, arguments))
  }
  function(points) {
    votes <- if (is.null(fit)) commonest_class(y, seed) else stats::predict(fit, points)
    chances <- outer(rep_len(as.character(votes), nrow(points)), levels(y), "==")
    for_all_classes(chances, levels(y), nrow(points), length(class_order))
  }
}

rpart_of_classes <- function(x, y, class_order, control, weights = NULL) {
  # The rows that rpart drops may leave a class empty.
  kept <- kept_by_rpart(x, weights)
  y <- as_classes(y[kept], class_order)
  fit <- if (nlevels(y) > 1L) fit_rpart(x[kept, , drop = FALSE], y, control, weights[kept])
  function(points) {
    chances <- if (is.null(fit)) 1 else predict_rpart(fit, points)
    for_all_classes(chances, levels(y), nrow(points), length(class_order))
  }
}
