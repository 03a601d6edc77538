grow_tree <- function(subsample, seed, weights) {
  x <- subsample[names(subsample) != "y"]
  if (!is.null(control$mtry)) control$mtry <- min(control$mtry, ncol(x))
  if (length(class_order)) {
    predictor <- forest_of_classes(x, subsample$y, class_order, control, seed)
    return(function(rows) predictor(rows[names(x)]))
  }
  arguments <- c(list(quote(x), subsample$y, ntree = 1, sampsize = nrow(x)), control)
  # randomForest warns of every response that has few distinct values.
  fit <- suppressWarnings(do.call(randomForest::randomForest, arguments))
  function(rows) predict(fit, rows[names(x)])
}
