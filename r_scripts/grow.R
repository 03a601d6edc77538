# Grow batches of trees on subsamples that Python has gathered.
#
# A learner is a function of a `setup` that returns two functions:
# `grow(x, y, seed, has_empty_row, weights)` grows one tree, and `join(trees)` turns a list of its
# results into plain vectors. An empty row is one whose features are all missing. `weights` is NULL
# if the table has none.

# `features`, `responses` and any `weights` are serialised lists, with a matrix for each subsample.
grow_batch <- function(learner, setup, features, responses, seeds, has_empty_row, weights = NULL) {
  features <- unserialize(features)
  responses <- unserialize(responses)
  if (!is.null(weights)) weights <- unserialize(weights)
  use_default_generator()
  grower <- get(learner)(setup)
  grow <- grower$grow
  trees <- vector("list", length(seeds))
  for (tree in seq_along(seeds)) {
    x <- features[[tree]]
    y <- responses[[tree]]
    w <- if (!is.null(weights)) weights[[tree]]
    if (anyNA(y)) {
      # A missing response pads the matrix of a tree that has fewer rows than the rest.
      is_row <- !is.na(y)
      x <- if (setup$by_feature) x[is_row, , drop = FALSE] else x[, is_row, drop = FALSE]
      y <- y[is_row]
      w <- w[is_row]
    }
    trees[[tree]] <- grow(x, y, seeds[tree], has_empty_row[tree], w)
  }
  grower$join(trees)
}

# Run grow_batch in a separate R process, because a compiled routine whose arguments have changed
# can crash R. The timeout only guards against a hang.
grow_batch_apart <- function(...) {
  job <- tempfile()
  on.exit(unlink(job))
  saveRDS(list(libraries = .libPaths(), grow = grow_batch, arguments = list(...)), job)
  code <- c(
    "job <- readRDS(commandArgs(TRUE))", ".libPaths(job$libraries)",
    "grown <- do.call(job$grow, job$arguments)", "invisible(gc())",
    "saveRDS(grown, commandArgs(TRUE))"
  )
  words <- c("--vanilla", "--default-packages=NULL", rbind("-e", code), job)
  said <- system2(file.path(R.home("bin"), "Rscript"), shQuote(words), TRUE, TRUE, timeout = 120)
  if (!is.null(attr(said, "status"))) {
    stop("a trial in another process failed: ", trimws(c(said[nzchar(said)], "no message")[1L]))
  }
  readRDS(job)
}

# Grow a forest by its package's exported function, which draws the rows. `y` has the codes of any
# classes. With `points`, the generator is used just as in a script that grows it and predicts them.
grow_forest <- function(grower, setup, y, arguments, seed, points = NULL) {
  use_default_generator()
  set.seed(seed)
  if (setup$n_classes > 0L) y <- factor(as.integer(y), seq_len(setup$n_classes))
  if (!is.null(points)) points <- as_frame(points, setup)
  get(grower)(as_frame(setup$x, setup), y, arguments, points)
}

join_predictions <- function(trees) {
  as.double(unlist(trees, use.names = FALSE))
}

# Build the data frame that the exported functions take, from a matrix with an observation in each
# column. Its names and levels are made up here, so none of the user's text reaches a formula.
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
