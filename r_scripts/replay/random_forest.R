grow_tree <- function(subsample) {
  if (!is.null(control$mtry)) control$mtry <- min(control$mtry, ncol(subsample) - 1)
  arguments <- c(list(y ~ ., subsample, ntree = 1, sampsize = k), control)
  # randomForest warns of every response that has few distinct values.
  suppressWarnings(do.call(randomForest::randomForest, arguments))
}
