# Describe the resampling that caret stored, for the settings that it chose.

describe_resampling <- function(fit) {
  control <- part(fit, "control")
  best <- plain_frame(part(fit, "bestTune"))
  is_best <- function(frame) {
    agrees <- function(name) as.character(frame[[name]]) == as.character(best[[name]])
    which(Reduce(`&`, lapply(intersect(names(best), names(frame)), agrees), rep(TRUE, NROW(frame))))
  }
  results <- plain_frame(part(fit, "results"))
  metrics <- intersect(as.character(part(fit, "perfNames")), names(results))
  if (!length(chosen <- is_best(results)) || !length(metrics)) {
    return(NULL)
  }
  of_folds <- plain_frame(part(fit, "resample"))
  folds <- is_best(of_folds)
  folds <- folds[match(names(part(control, "index")), as.character(of_folds$Resample[folds]))]
  seeds <- part(control, "seeds")
  list(
    method = as.character(part(control, "method")),
    metrics = enc2utf8(metrics),
    means = as.double(unlist(results[chosen[1L], metrics])),
    of_folds = if (!anyNA(folds) && all(metrics %in% names(of_folds))) {
      as.double(t(of_folds[folds, metrics]))
    },
    training = unname(lapply(part(control, "index"), as.integer)),
    held_out = unname(lapply(part(control, "indexOut"), as.integer)),
    seeds = if (is.list(seeds)) unname(lapply(seeds, as.integer)),
    chosen = chosen[1L] - 1L,
    n_settings = nrow(results),
    # caret grows each fold's tree with the smallest cp of its grid, and then prunes it.
    smallest_cp = if (identical(part(fit, "method"), "rpart")) min(as.double(results$cp))
  )
}

# The rows that ipred's trees draw after set.seed, tree by tree.
rows_of_bagging <- function(seed, n, size, n_trees) {
  use_default_generator()
  set.seed(seed)
  join_integers(lapply(seq_len(n_trees), function(tree) sample.int(n, size, size >= n)))
}
