# Return the sum of the stages' trees, with a row for each subsample and a column for each cell. The
# attribute `at_points` has the ensemble's prediction at each point. `rows` are the training rows at
# which these trees make their out-of-bag predictions, and `keep` turns a tree's predictions into
# the columns of the result.
grow_all <- function(alter = function(subsample, tree) subsample, rows = training,
                     residuals = "residual", keep = cell_means) {
  RNGkind("Mersenne-Twister", "Inversion", "Rejection")
  h <- matrix(0, nrow(trees), length(keep(double(nrow(points) * width))))
  at_points <- 0
  data <- training
  for (stage in seq_len(settings$n_stages)) {
    is_last <- stage == settings$n_stages
    totals <- counts <- double(n)
    for (tree in seq_len(nrow(trees))) {
      set.seed(trees$seed[tree])
      drawn <- subsamples[[tree]]
      predictor <- grow_tree(alter(data[drawn, ], tree), trees$seed[tree], tree_weights[drawn])
      predicted <- predictor(points)
      h[tree, ] <- h[tree, ] + keep(predicted)
      if (trees$part[tree] == "ensemble") at_points <- at_points + predicted
      if (!is_last && trees$part[tree] == "ensemble") {
        lacks <- !unit_of_row %in% units[tree, ]
        totals <- totals + (data$y - predictor(rows)) * lacks
        counts <- counts + lacks
      }
    }
    if (!is_last) data$y <- agreed(totals / counts, paste0(residuals, "_", stage))
  }
  structure(h, at_points = unname(at_points) / sum(trees$part == "ensemble"))
}

# A residual's last bit can decide between two equally good splits. So once R's residuals are seen
# to agree with Python's, the next stage is grown on Python's. The tolerance allows for sums taken
# in another order.
agreed <- function(own, name) {
  if (!isTRUE(all(abs(own - row_facts[[name]]) <= 1e-10 * max(abs(own)) + settings$rounding))) {
    message("R DIFFERS from Python in the column ", name, " of data.csv.")
    give_up()
  }
  row_facts[[name]]
}
