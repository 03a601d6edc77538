# The infinitesimal jackknife for subsampling, less its Monte Carlo bias.
# `held` has each tree's rows or, if there are groups, its half of those.
jackknife <- function(h, held, positive_part) {
  n <- max(unit_of_row)
  k <- ncol(held)
  m <- nrow(h)
  centred <- sweep(h, 2, colMeans(h))
  totals <- matrix(0, n, ncol(h))
  for (tree in seq_len(m)) {
    totals[held[tree, ], ] <- totals[held[tree, ], ] + rep(centred[tree, ], each = k)
  }
  scale <- (n - 1) / n * (n / (n - k))^2 / (m * (m - 1))
  influence <- sqrt(scale) * totals + as_sample
  from_data <- crossprod(influence) - scale * k * (1 - k / n) * crossprod(centred)
  list(
    mean = colMeans(h),
    sigma = positive_part(from_data) + cov(h) / m,
    # The variance of the variance estimate, from resting on few units.
    doubt_from_units = colSums(influence^4)
  )
}
