grow_tree <- function(subsample, seed, weights) {
  x <- subsample[names(subsample) != "y"]
  options <- do.call(rpart::rpart.control, control)
  if (length(class_order)) {
    predictor <- rpart_of_classes(x, subsample$y, class_order, options, weights)
    return(function(rows) predictor(rows[names(x)]))
  }
  fit <- fit_rpart(x, subsample$y, options, weights)
  function(rows) predict_rpart(fit, rows[names(x)])
}
