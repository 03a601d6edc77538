grow_tree <- function(subsample) {
  x <- subsample[names(subsample) != "y"]
  fit <- fit_rpart(x, subsample$y, do.call(rpart::rpart.control, control))
  function(rows) predict_rpart(fit, rows[names(x)])
}
