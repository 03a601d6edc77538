# Compute the jackknife, minus its Monte Carlo bias. `held` has each tree's rows or, if there are
# groups, its groups. A bootstrap sample repeats some, and only the infinitesimal jackknife counts
# the copies.
jackknife <- function(h, held, positive_part) {
  n <- max(unit_of_row)
  k <- ncol(held)
  m <- nrow(h)
  centred <- sweep(h, 2, colMeans(h))
  totals <- matrix(0, n, ncol(h))
  summed_counts <- squared_counts <- 0
  counts_copies <- isTRUE(as.logical(settings$infinitesimal))
  for (tree in seq_len(m)) {
    counts <- pmin(tabulate(held[tree, ], n), if (counts_copies) Inf else 1)
    summed_counts <- summed_counts + counts
    totals <- totals + outer(counts, centred[tree, ])
    squared_counts <- squared_counts + sum(counts^2)
  }
  if (settings$with_replacement) {
    out_of_bag <- max(n * m - sum(summed_counts), 1) / (n * m)
    scale <- (if (counts_copies) 1 else (n - 1) / n / out_of_bag^2) / (m * (m - 1))
    variance_of_counts <- squared_counts / m - sum((summed_counts / m)^2)
  } else {
    # The factor (n - 1) / n * (n / (n - k))^2 is Wager and Athey's (2018), for subsamples.
    scale <- (n - 1) / n * (n / (n - k))^2 / (m * (m - 1))
    variance_of_counts <- k * (1 - k / n)
  }
  share_of_fourth_powers <- if (settings$with_replacement && !counts_copies) 2 / 3 else 1
  influence <- sqrt(scale) * totals + as_sample
  bias <- scale * variance_of_counts * crossprod(centred)
  from_data <- crossprod(influence) - bias
  monte_carlo_error <- sqrt((2 * diag(bias)^2 + 4 * diag(bias) * pmax(diag(from_data), 0)) / n)
  list(
    mean = colMeans(h),
    sigma = positive_part(from_data) + cov(h) / m,
    monte_carlo_error = if (!counts_copies) monte_carlo_error,
    # The variance of the variance estimate is large if it rests on few units.
    var_of_var_from_units = colSums(influence^4) * share_of_fourth_powers
  )
}
