# Call rpart() and its predict() for any number of features. `x` is a data frame of them.
#
# A formula of many thousands of terms overflows R's stack, so well short of that the features go in
# as one matrix. The trees are the same.
most_terms <- 1000L

fit_rpart <- function(x, y, control, weights = NULL) {
  method <- if (is.factor(y)) "class" else "anova"
  if (length(x) <= most_terms) {
    x$y <- y
    return(rpart::rpart(y ~ ., x, weights = weights, method = method, control = control))
  }
  kept <- kept_by_rpart(x, weights)
  frame <- one_term_frame(x[kept, , drop = FALSE], y[kept])
  frame[["(weights)"]] <- weights[kept]
  rpart::rpart(model = frame, method = method, control = control)
}

# With a formula, rpart drops the rows whose features are all missing. It counts a weight as one of
# them, so it drops no weighted row.
kept_by_rpart <- function(x, weights) !is.null(weights) | rowSums(!is.na(as_numbers(x))) > 0

predict_rpart <- function(fit, x) {
  stats::predict(fit, if (length(x) <= most_terms) x else one_term_frame(x, double(nrow(x))))
}

# Like data.matrix, but that takes time quadratic in the number of columns.
as_numbers <- function(x) {
  matrix(unlist(lapply(x, as.double), use.names = FALSE), nrow(x), dimnames = list(NULL, names(x)))
}

# rpart takes a column of the matrix for a factor if the frame has a factor of its name.
one_term_frame <- function(x, y) {
  factors <- Filter(function(column) is.factor(column) && !is.ordered(column), as.list(x))
  names(factors) <- sprintf("m%s", names(factors))
  frame <- list2DF(c(list(y = y, m = y), factors))
  frame$m <- as_numbers(x)
  terms <- stats::terms(y ~ m)
  attr(terms, "variables") <- as.call(lapply(c("list", names(frame)), as.name))
  attr(terms, "factors") <- matrix(
    as.integer(names(frame) == "m"),
    dimnames = list(names(frame), "m")
  )
  structure(frame, terms = terms)
}
