grow_tree <- function(subsample) {
  x <- subsample[names(subsample) != "y"]
  if (!is.null(control$mtry)) control$mtry <- min(control$mtry, ncol(x))
  arguments <- c(list(quote(x), subsample$y, ntree = 1, sampsize = k), control)
  # randomForest warns of every response that has few distinct values.
  fit <- suppressWarnings(do.call(randomForest::randomForest, arguments))
  function(rows) predict(fit, rows[names(x)])
}
