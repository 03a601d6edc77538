# Pass a randomForest that R holds or has saved to Python, as plain vectors.

saved_forest <- function(path) {
  found <- new.env(parent = emptyenv())
  names <- tryCatch(load(path, envir = found), error = function(problem) NULL)
  if (is.null(names)) {
    return(describe_forest(readRDS(path)))
  }
  is_forest <- function(name) inherits(found[[name]], c("randomForest", "train"))
  choices <- Filter(is_forest, names)
  if (length(choices) != 1L) {
    held <- if (length(choices)) paste("the forests", toString(choices)) else "no randomForest"
    stop("it holds ", held, "; save one alone with saveRDS(forest, file)")
  }
  describe_forest(found[[choices]])
}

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

unwrapped <- function(forest) {
  if (inherits(forest, "train")) forest <- from_caret(forest)
  if (!inherits(forest, "randomForest")) {
    stop("it is of class ", class(forest)[1L], ", and one from randomForest() is needed")
  }
  if (forest$type == "unsupervised") {
    stop("it is unsupervised, so predicts nothing; grow it with a response")
  }
  if (is.null(forest$forest)) {
    stop("its trees were not kept; grow it again with keep.forest = TRUE, keep.inbag = TRUE")
  }
  forest
}

describe_forest <- function(forest) {
  forest <- unwrapped(forest)
  trees <- forest$forest
  is_regression <- forest$type == "regression"
  n_nodes <- as.integer(trees$ndbigtree)
  is_used <- rep(seq_len(trees$nrnodes), forest$ntree) <= rep(n_nodes, each = trees$nrnodes)
  is_inner <- trees$nodestatus[is_used] != -1L
  child <- function(side) {
    plain <- trees[[c("leftDaughter", "rightDaughter")[side]]]
    as.integer((if (is.null(plain)) trees$treemap[, side, ] else plain)[is_used]) * is_inner
  }
  if (any(child(2L) != child(1L) + is_inner)) stop("its trees have an unknown layout")
  names <- rownames(as.matrix(forest$importance))
  levels_of <- function(j) {
    enc2utf8(if (is.character(trees$xlevels[[j]])) trees$xlevels[[j]] else character())
  }
  list(
    n_nodes = n_nodes,
    left_child = child(1L),
    value = as.double(trees$nodepred[is_used]),
    split_feature = as.integer(trees$bestvar[is_used]),
    split_cut = as.double(trees$xbestsplit[is_used]),
    names = enc2utf8(names),
    n_categories = as.integer(trees$ncat),
    levels = lapply(seq_along(names), levels_of),
    response = enc2utf8(response_name(forest)),
    y = as.double(unclass(forest$y)),
    classes = if (!is_regression) enc2utf8(forest$classes),
    inbag = if (!is.null(forest$inbag)) as.integer(forest$inbag),
    out_of_bag = as.double(if (is_regression) forest$predicted else t(unclass(forest$votes))),
    # combine() removes the error rates, so their absence marks a combined forest.
    is_combined = as.integer(is.null(forest[["mse"]]) && is.null(forest[["err.rate"]])),
    dropped_rows = as.integer(forest$na.action),
    mtry = as.integer(forest$mtry),
    arguments = lapply(arguments_of(forest$call), number_or_na),
    cutoff = as.double(trees$cutoff),
    class_weights = as.double(trees$pid),
    corrects_bias = as.integer(!is.null(forest$coefs))
  )
}

response_name <- function(forest) {
  given <- if (is.null(forest$terms)) forest$call[["y"]] else forest$terms[[2L]]
  if (is.call(given) && identical(given[[1L]], as.name("$"))) given <- given[[3L]]
  if (is.language(given)) deparse1(given) else "y"
}

# A call with a formula keeps the arguments' names as they were typed, which may be abbreviated.
arguments_of <- function(call) {
  given <- as.list(call)[-1L]
  known <- c("x", "formula", "weights", "replace", "strata", "sampsize", "nodesize", "maxnodes")
  names(given) <- known[pmatch(names(given), known)]
  given[!is.na(names(given))]
}

# Nothing that was saved is evaluated, so an argument that was an expression is unknown.
number_or_na <- function(given) {
  if (is.null(given)) {
    return(NULL)
  }
  if (is.call(given) && identical(given[[1L]], as.name("c"))) {
    return(rep(NA_real_, max(length(given) - 1L, 1L)))
  }
  if (is.name(given) && as.character(given) %in% c("T", "F")) given <- given == "T"
  is_plain <- (is.numeric(given) || is.logical(given)) && length(given) == 1L
  if (is_plain) as.double(given) else NA_real_
}
