# Take the forest out of whatever wraps it, and pass it to the describer for its package.

# caret calls randomForest() on a matrix, so the formula and the dropped rows are in its own object.
from_caret <- function(fit) {
  if (!is.null(fit[["preProcess"]])) {
    stop(
      "caret transformed the features first; save its $finalModel, and give as X what ",
      "predict(fit$preProcess, features) returns"
    )
  }
  if (length(fit[["recipe"]][["steps"]])) {
    stop(
      "caret's recipe transformed the features first; save its $finalModel, and give as X what ",
      "recipes::bake(fit$recipe, data) returns"
    )
  }
  if (!is.null(fit[["control"]][["sampling"]])) {
    stop(
      "caret resampled the rows to balance the classes, so they are not a sample of the data; ",
      "train it again without sampling"
    )
  }
  forest <- fit[["finalModel"]]
  if (inherits(forest, "randomForest")) {
    for (name in intersect(c("terms", "na.action"), names(fit))) forest[[name]] <- fit[[name]]
  }
  forest
}

describe_forest <- function(forest) {
  if (inherits(forest, "train")) forest <- from_caret(forest)
  if (inherits(forest, "ranger")) {
    return(describe_ranger(forest))
  }
  if (!inherits(forest, "randomForest")) {
    stop("it is of class ", class(forest)[1L], ", and a randomForest or ranger is needed")
  }
  describe_random_forest(forest)
}
