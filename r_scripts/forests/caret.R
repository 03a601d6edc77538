# Unwrap what caret's train() returns.

from_caret <- function(fit) {
  check_caret(fit)
  terms <- part(fit, "terms")
  recipe <- part(fit, "recipe")
  data <- plain_frame(part(fit, "trainingData"))
  # Only ranger is given the case weights. Where they are lost, the call may name their column.
  weights <- arguments_given(part(fit, "call"))[["weights"]]
  if (!is.null(terms)) {
    # caret renames the response's variable, even where the formula transforms it.
    if (length(data) == length(all.vars(terms))) names(data) <- all.vars(terms)
    response <- response_name(terms, NULL)
    columns <- formula_columns(terms, part(fit, "xlevels"), part(fit, "contrasts"))
    y <- data[[response]]
    y <- y[setdiff(seq_along(y), as.integer(part(fit, "na.action")))]
  } else if (!is.null(recipe)) {
    response <- with_role(recipe, "outcome")
    mend <- "save its $finalModel, and give as X what recipes::bake(fit$recipe, data) returns"
    columns <- recipe_columns(recipe, mend)
    y <- data[[response]]
    for (name in with_role(recipe, "case weight")) weights <- as.name(name)
  } else {
    response <- response_name(NULL, arguments_given(part(fit, "call"))[["y"]])
    y <- data[[".outcome"]]
    if (!is.null(data[[".weights"]])) weights <- data[[".weights"]]
    data[c(".outcome", ".weights")] <- NULL
    names <- as.character(part(fit, "finalModel", "xNames"))
    columns <- if (length(names)) sapply(names, made_column, simplify = FALSE)
    if (length(data)) columns <- own_columns(data)
  }
  forest <- with_carets_values(part(fit, "finalModel"))
  if (identical(as.list(part(forest, "call"))[["case.weights"]], quote(wts)) && length(weights)) {
    forest <- with_values(forest, list(case.weights = weights))
  }
  columns <- rescaled(columns, part(fit, "preProcess", "mean"), part(fit, "preProcess", "std"))
  if (!is.null(part(fit, "control", "indexFinal"))) y <- data <- NULL
  list(forest = forest, columns = columns, response = response, y = y, data = data)
}

check_caret <- function(fit) {
  method <- part(fit, "method")
  if (!all(method %in% c("rf", "parRF", "ranger", "custom"))) {
    stop("caret's method is ", method, ", and one of rf, parRF and ranger is needed")
  }
  if (!is.null(part(fit, "control", "sampling"))) {
    stop(
      "caret resampled the rows to balance the classes, so they are not a sample of the data; ",
      "train it again without sampling"
    )
  }
  if (!is.null(part(fit, "preProcess"))) {
    methods <- part(fit, "preProcess", "method")
    methods <- if (is.list(methods)) names(Filter(length, methods)) else methods
    others <- setdiff(methods, c("center", "scale", "ignore"))
    if (length(others) || is.null(methods)) {
      stop(
        "caret's preProcess does more than center and scale (", toString(others), "); save its ",
        "$finalModel, and give as X what predict(fit$preProcess, features) returns"
      )
    }
  }
}

# The final model has the values of train()'s dots, and of the tuned arguments as `param$name`.
with_carets_values <- function(forest) {
  tuned <- plain_frame(part(forest, "tuneValue"))
  if (is.null(tuned) || !is.list(values <- part(forest, "param"))) {
    return(forest)
  }
  given <- as.list(part(forest, "call"))
  for (name in intersect(names(given), names(tuned))) {
    own <- call("$", quote(param), as.name(name))
    if (identical(given[[name]], own) || identical(given[[name]], call("as.character", own))) {
      values[[name]] <- as.vector(tuned[[name]])
    }
  }
  with_values(forest, with_named_sizes(values))
}

# The sizes follow the strata's levels, whose order would be lost.
with_named_sizes <- function(values) {
  sizes <- values[["sampsize"]]
  levels <- attr(values[["strata"]], "levels")
  if (length(sizes) > 1L && length(sizes) == length(levels) && is.null(names(sizes))) {
    names(values[["sampsize"]]) <- levels
  }
  values
}

as_caret_had_it <- function(found, fit) {
  bounds <- part(fit, "control", "predictionBounds")
  if (is.numeric(bounds) && !length(found[["classes"]])) {
    leaves <- found$nodes$value[found$nodes$left_child == 0L]
    if (any(leaves < bounds[1L], leaves > bounds[2L], na.rm = TRUE)) {
      stop("caret cuts its predictions off at predictionBounds; save its $finalModel instead")
    }
  }
  found$dropped_rows <- as.integer(part(fit, "na.action"))
  # caret passes the rows' names through make.names().
  own <- as.character(attr(part(fit, "trainingData"), "row.names"))
  places <- match(found[["row_names"]], make.names(own, unique = TRUE))
  numbers <- sub("^X([0-9]+)$", "\\1", found[["row_names"]])
  found$row_names <- enc2utf8(if (anyNA(places)) numbers else own[places])
  if (identical(part(fit, "method"), "parRF")) without_copies(found) else found
}

# parRF gives all of its workers one seed. Their copies would pass for independent trees.
without_copies <- function(found) {
  n_trees <- length(found$nodes$n_nodes)
  for (n_copies in rev(which(n_trees %% seq_len(n_trees) == 0L))) {
    first <- function(values) values[seq_len(length(values) %/% n_copies)]
    repeats <- function(values) identical(values, rep(first(values), n_copies))
    if (n_copies < n_trees && all(vapply(found$nodes, repeats, NA)) && repeats(found$inbag)) {
      found$nodes <- lapply(found$nodes, first)
      found$inbag <- first(found$inbag)
      break
    }
  }
  found
}
