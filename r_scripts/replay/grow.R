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
  count_tree <- announcer(settings$n_stages * nrow(trees))
  for (stage in seq_len(settings$n_stages)) {
    is_last <- stage == settings$n_stages
    totals <- counts <- double(n)
    for (tree in seq_len(nrow(trees))) {
      count_tree()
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

# Return a function to call before each tree, which says once if the rest will take long.
announcer <- function(n_trees, seconds_to_judge = 5, long_wait = 20) {
  began <- proc.time()[["elapsed"]]
  n_done <- -1L
  is_said <- FALSE
  function() {
    n_done <<- n_done + 1L
    so_far <- proc.time()[["elapsed"]] - began
    left <- so_far * (n_trees - n_done) / max(n_done, 1L)
    if (!is_said && so_far > seconds_to_judge && left > long_wait) {
      is_said <<- TRUE
      message(
        "Regrowing this ensemble will take about another ", signif(left / 60, 2), " minutes. ",
        "An export of fewer trees or stages is quicker."
      )
    }
  }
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
