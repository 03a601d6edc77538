# Grows batches of trees. Matrices hold an observation in each column, so that a
# subsample is gathered from adjacent memory however large the table is.
#
# A learner is a function of a `setup` that returns `function(x, y, seed)`, which
# grows one tree and gives its predictions at `setup$points`.

tables <- new.env(parent = emptyenv())

store_table <- function(token, features, response) {
  tables[[token]] <- list(features = features, response = response)
  NULL
}

drop_table <- function(token) {
  rm(list = token, envir = tables)
  NULL
}

# `rows` has a subsample in each column. The features in `permuted`, which are
# positions in `columns`, are read from the rows in `donors` instead.
grow_batch <- function(token, learner, setup, columns, rows, seeds,
                       permuted = NULL, donors = NULL) {
  features <- tables[[token]]$features
  response <- tables[[token]]$response
  use_default_generator()
  grow_one <- get(learner)(setup)
  predictions <- matrix(0, ncol(setup$points), length(seeds))
  for (tree in seq_along(seeds)) {
    subsample <- rows[, tree]
    x <- features[columns, subsample, drop = FALSE]
    if (!is.null(donors)) {
      x[permuted, ] <- features[columns[permuted], donors[, tree]]
    }
    predictions[, tree] <- grow_one(x, response[subsample], seeds[tree])
  }
  dim(predictions) <- NULL
  predictions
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
