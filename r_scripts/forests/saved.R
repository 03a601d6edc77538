# Find the forest in a file that R saved.

saved_forest <- function(path) {
  found <- new.env(parent = emptyenv())
  names <- tryCatch(load(path, envir = found), error = function(problem) NULL)
  if (is.null(names)) {
    return(describe_forest(readRDS(path)))
  }
  is_forest <- function(name) inherits(found[[name]], c("randomForest", "ranger", "train"))
  choices <- Filter(is_forest, names)
  if (length(choices) != 1L) {
    held <- if (length(choices)) paste("the forests", toString(choices)) else "no randomForest"
    stop("it holds ", held, "; save one alone with saveRDS(forest, file)")
  }
  describe_forest(found[[choices]])
}
