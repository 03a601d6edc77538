# Grow rpart trees, through the exported functions or through the compiled routine.

# Here x has an observation in each row. rpart ignores one whose features are all missing, but
# only without weights: see kept_by_rpart.
usable_rows <- function(x) {
  usable <- .rowSums(is.na(x), nrow(x), ncol(x)) < ncol(x)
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
  grow <- function(x, y, seed, has_empty_row, weights) {
    if (has_empty_row && is.null(weights)) usable_rows(x)
    subsample <- as_frame(t.default(x), setup)
    set.seed(seed)
    if (is.null(setup$class_order)) {
      return(predict_rpart(fit_rpart(subsample, c(y), control, c(weights)), points))
    }
    rpart_of_classes(subsample, c(y), setup$class_order, control, c(weights))(points)
  }
  list(grow = grow, join = join_predictions)
}

# Switch off cross-validation and competing splits, which change no prediction.
fast_rpart_options <- function(setup, with_surrogates) {
  control <- do.call(rpart::rpart.control, setup$control)
  control$xval <- 0
  control$maxcompete <- 0
  if (!with_surrogates || control$usesurrogate == 0L) {
    control$maxsurrogate <- 0
  }
  vapply(control, as.double, 0)
}

# The routine marks with 0 a level that never reached a node, and pads the row of a smaller
# factor with 0 too.
has_undecided_level <- function(fit) {
  kinds <- fit$isplit[, 3L]
  sum(fit$csplit != 0L) < sum(kinds[kinds > 1L])
}

# Return a function of the options and a subsample that calls rpart's compiled routine. The fit has
# each node's values in dnode[, -(1:3)].
rpart_routine <- function(setup, n_categories) {
  routine <- get("C_rpart", asNamespace("rpart"), inherits = FALSE)
  costs <- rep(1, length(n_categories))
  # The routine counts the rows of x, and ignores any weights beyond them.
  ones <- rep(1, setup$subsample_size)
  of_numbers <- function(options, x, y, weights) {
    if (is.null(weights)) weights <- ones
    .Call(routine, n_categories, 1L, options, 0, 0L, 0L, y, x, weights, 1L, costs)
  }
  class_order <- setup$class_order
  if (is.null(class_order)) {
    return(of_numbers)
  }
  losses <- lapply(seq_along(class_order), function(count) 1 - diag(count))
  function(options, x, y, weights) {
    seen <- class_order[class_order %in% y]
    y <- as.double(match(y, seen))
    n_seen <- length(seen)
    if (n_seen == 1L) {
      fit <- of_numbers(options, x, y, weights)
      shares <- 1
    } else {
      if (is.null(weights)) {
        counts <- tabulate(y, n_seen)
        weights <- ones
      } else {
        # These sums must round as sum() does. rpart raises any sum below 1 to 1, but no weight is
        # below 1.
        counts <- double(n_seen)
        for (class in seq_len(n_seen)) counts[class] <- sum(weights[y == class])
      }
      prior <- counts / sum(counts)
      # The parameters are the prior, the losses, and 1 for Gini's index.
      parameters <- c(prior, losses[[n_seen]], 1)
      fit <- .Call(routine, n_categories, 3L, options, parameters, 0L, 0L, y, x, weights, 1L, costs)
      n_nodes <- nrow(fit$dnode)
      # Weighting by the prior changes only the rounding, and makes it the same as rpart's.
      shares <- fit$dnode[, 4L + seq_len(n_seen)] * rep(prior / counts, each = n_nodes)
      shares <- shares / .rowSums(shares, n_nodes, n_seen)
    }
    values <- matrix(0, nrow(fit$dnode), 3L + length(class_order))
    values[, 4L + seen] <- shares
    fit$dnode <- values
    fit
  }
}

rpart_fast <- function(setup) {
  n_categories <- setup$n_levels * (1L - setup$ordered)
  fit_with <- rpart_routine(setup, n_categories)
  plain <- fast_rpart_options(setup, with_surrogates = FALSE)
  full <- fast_rpart_options(setup, with_surrogates = TRUE)

  with_surrogates <- function(x, y, seed, has_empty_row, weights) {
    if (has_empty_row && is.null(weights)) {
      usable <- usable_rows(x)
      x <- x[usable, , drop = FALSE]
      y <- y[usable]
    }
    fit_with(full, x, y, weights)
  }
  without_surrogates <- function(x, y, seed, has_empty_row, weights) fit_with(plain, x, y, weights)

  # With no missing values, surrogates change no split, and only a level that never reached a node
  # needs them. They add about 40% to the time of a fit, so a fit without them is tried first while
  # under a quarter of the trees need them (break-even is 0.4 / 1.4).
  n_grown <- n_in_need <- 0L
  with_surrogates_if_needed <- function(x, y, seed, has_empty_row, weights) {
    is_likely <- 4L * n_in_need > n_grown + 3L
    fit <- fit_with(if (is_likely) full else plain, x, y, weights)
    is_needed <- has_undecided_level(fit)
    n_grown <<- n_grown + 1L
    n_in_need <<- n_in_need + is_needed
    if (is_needed && !is_likely) fit_with(full, x, y, weights) else fit
  }

  grow <- if (setup$for_missing) {
    with_surrogates
  } else if (any(n_categories > 0L) && !identical(plain, full)) {
    with_surrogates_if_needed
  } else {
    without_surrogates
  }
  list(grow = grow, join = join_rpart_fits)
}

# Concatenate each kind of matrix over the trees, and record the length of each tree's part.
join_rpart_fits <- function(fits) {
  parts <- unlist(fits, recursive = FALSE, use.names = FALSE)
  before <- cumsum(lengths(fits)) - lengths(fits)
  kinds <- c("inode", "dnode", "isplit", "dsplit")
  matrices <- lapply(match(kinds, names(fits[[1L]])), function(place) parts[before + place])
  names(matrices) <- kinds
  # csplit comes last, and only in a tree that has a split on a factor's levels.
  matrices$csplit <- parts[ifelse(lengths(fits) == 7L, before + 7L, NA_integer_)]
  joined <- lapply(matrices, unlist, recursive = FALSE, use.names = FALSE)
  joined$csplit <- as.integer(joined$csplit)
  c(joined, lengths = lapply(matrices, lengths))
}
