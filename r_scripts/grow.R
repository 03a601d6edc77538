# Grows batches of trees. Matrices hold an observation in each column, so that a
# subsample is gathered from adjacent memory however large the table is.
#
# A learner is a function of a `setup` that returns two functions: `grow(x, y, seed)`
# for one tree, and `join(trees)`, which makes plain vectors of a list of its results.

tables <- new.env(parent = emptyenv())

store_table <- function(token, features) {
  tables[[token]] <- features
  NULL
}

drop_table <- function(token) {
  rm(list = token, envir = tables)
  NULL
}

# `rows` and `responses` have a subsample in each column. The features in `permuted`,
# which are positions in `columns`, are read from the rows in `donors` instead.
grow_batch <- function(token, learner, setup, columns, rows, responses, seeds,
                       permuted = NULL, donors = NULL) {
  features <- tables[[token]]
  use_default_generator()
  grower <- get(learner)(setup)
  grow <- grower$grow
  trees <- vector("list", length(seeds))
  for (tree in seq_along(seeds)) {
    x <- features[columns, rows[, tree], drop = FALSE]
    if (!is.null(donors)) {
      x[permuted, ] <- features[columns[permuted], donors[, tree]]
    }
    trees[[tree]] <- grow(x, responses[, tree], seeds[tree])
  }
  grower$join(trees)
}

join_predictions <- function(trees) {
  as.double(unlist(trees, use.names = FALSE))
}

# The data frame that the exported functions take. Its names and levels are made
# up here, so nothing of the user's reaches a formula.
as_frame <- function(x, setup) {
  columns <- lapply(seq_len(nrow(x)), function(feature) {
    values <- x[feature, ]
    values[is.na(values)] <- NA
    if (setup$n_levels[feature] == 0L) {
      return(values)
    }
    factor(
      as.integer(values),
      levels = seq_len(setup$n_levels[feature]),
      ordered = setup$ordered[feature] == 1L
    )
  })
  names(columns) <- paste0("x", seq_along(columns))
  list2DF(columns)
}
