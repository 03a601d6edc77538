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
    if (!is.null(subset_of(fit))) y <- NULL
  } else if (!is.null(recipe)) {
    response <- with_role(recipe, "outcome")
    fix <- "save its $finalModel, and give as X what recipes::bake(fit$recipe, data) returns"
    columns <- recipe_columns(recipe, fix)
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
  if (!is.null(final <- part(fit, "control", "indexFinal"))) {
    if (is.numeric(weights)) weights <- weights[final]
    y <- y[final]
  }
  forest <- with_carets_values(part(fit, "finalModel"))
  check_custom_response(fit, y)
  if (identical(as.list(part(forest, "call"))[["case.weights"]], quote(wts)) && length(weights)) {
    forest <- with_values(forest, list(case.weights = weights))
  }
  columns <- rescaled(columns, part(fit, "preProcess", "mean"), part(fit, "preProcess", "std"))
  list(forest = forest, columns = columns, response = response, y = y, data = data)
}

check_caret <- function(fit) {
  method <- part(fit, "method")
  known <- c("rf", "parRF", "ranger", "treebag", "rpart", "rpart2", "rpart1SE")
  if (!all(method %in% c(known, "custom"))) {
    stop("caret's method is ", method, ", and one of ", toString(known), " is needed")
  }
  if (identical(method, "custom")) check_custom_method(fit)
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
    leaves <- found$nodes$value[c(found$nodes$left_child, found$nodes$right_child) == 0L]
    if (any(leaves < bounds[1L], leaves > bounds[2L], na.rm = TRUE)) {
      stop("caret cuts its predictions off at predictionBounds; save its $finalModel instead")
    }
  }
  found$dropped_rows <- as.integer(part(fit, "na.action"))
  found$resampling <- describe_resampling(fit)
  if (!is.null(rows <- subset_of(fit))) found$stored$subset <- describe_rows(rows)
  if (!is.null(rows <- part(fit, "control", "indexFinal"))) {
    found$stored$index_final <- describe_rows(rows)
  }
  # caret passes the rows' names through make.names().
  own <- as.character(attr(part(fit, "trainingData"), "row.names"))
  places <- match(found[["row_names"]], make.names(own, unique = TRUE))
  numbers <- sub("^X([0-9]+)$", "\\1", found[["row_names"]])
  found$row_names <- enc2utf8(if (anyNA(places)) numbers else own[places])
  if (identical(part(fit, "method"), "parRF")) without_copies(found) else found
}

# parRF gives all of its workers one seed. Their copies would be mistaken for independent trees.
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

# Only train()'s formula method has this argument.
subset_of <- function(fit) {
  if (!is.null(part(fit, "terms"))) arguments_given(part(fit, "call"))[["subset"]]
}

# Describe a call's choice of rows as nested lists, which Python reads without R running it.
describe_rows <- function(given) {
  if (!is.null(value <- constant(given))) {
    return(c(as_plain_vector(value), list(is_logical = as.integer(is.logical(value)))))
  }
  text <- enc2utf8(deparse1(given))
  if (!is.call(given)) {
    return(list(text = text))
  }
  parts <- unname(lapply(arguments_given(given), describe_rows))
  list(text = text, operator = deparse1(given[[1L]]), parts = parts)
}

# A custom method is accepted only if its code visibly returns the forest's own predictions.
check_custom_method <- function(fit) {
  forest <- part(fit, "finalModel")
  is_ranger <- is_of(forest, "ranger")
  has_classes <- identical(part(fit, "modelType"), "Classification")
  wanted <- list(predict = c("predictions", if (!has_classes) "numbers"))
  if (has_classes && length(part(fit, "modelInfo", "prob"))) {
    wanted$prob <- if (is_ranger) "predictions" else "votes"
  }
  for (name in names(wanted)) {
    if (!all(kinds_returned(part(fit, "modelInfo", name), is_ranger) %in% wanted[[name]])) {
      refuse_custom("has its own ", name, " function, whose results may differ from the forest's")
    }
  }
  others <- setdiff(oldClass(forest), c("randomForest", "randomForest.formula", "ranger"))
  if (length(others)) {
    refuse_custom("gives the forest the class ", others[1L], ", which may predict in its own way")
  }
}

# The trees will verify the features, but randomForest's own copy of y would be mistaken for the
# response.
check_custom_response <- function(fit, y) {
  own <- if (identical(part(fit, "method"), "custom")) as.vector(part(fit, "finalModel", "y"))
  if (length(own) && length(y) && !isTRUE(all.equal(own, as.vector(y)))) {
    refuse_custom("changed the response or the rows before it grew the forest")
  }
}

refuse_custom <- function(...) {
  stop(
    "caret's custom method ", ..., "; to analyse the forest itself, save the fit's $finalModel, ",
    "and give as X the rows and columns that it was grown on"
  )
}

# Read a function as data, and say what it can return: the forest's "predictions", those as
# "numbers", its "votes", or something "unknown". Both sides of an `if` count, unless its condition
# is known.
kinds_returned <- function(code, is_ranger) {
  kinds <- c(modelFit = "forest", newdata = "rows", submodels = "null")
  state <- list2env(list(kinds = kinds, returned = character(), is_ranger = is_ranger))
  last <- kinds_of(if (typeof(code) == "closure") body(code), state, TRUE)
  c(state$returned, last)
}

# Return the kinds of value that `code` can have, or none if it has already returned. `is_sure` says
# that the code is not inside a branch whose condition is unknown.
kinds_of <- function(code, state, is_sure) {
  if (!is.call(code)) {
    is_known <- is.name(code) && as.character(code) %in% names(state$kinds)
    return(if (is_known) state$kinds[[as.character(code)]] else "unknown")
  }
  name <- function_name(code)
  parts <- arguments_given(code)
  if (name %in% c("{", "(")) {
    in_turn <- function(kinds, each) if (length(kinds)) kinds_of(each, state, is_sure)
    Reduce(in_turn, parts, "unknown")
  } else if (name == "if") {
    kinds_of(parts[[1L]], state, FALSE)
    holds <- known_truth(parts[[1L]], state$kinds)
    sides <- c(parts[-1L], list(NULL))[which(c(holds, !holds) %in% c(TRUE, NA))]
    unique(unlist(lapply(sides, kinds_of, state, is_sure & !is.na(holds)), use.names = FALSE))
  } else if (name %in% c("<-", "=")) {
    note_assignment(parts[[1L]], only_kind_of(parts[[2L]], state), state, is_sure)
  } else if (name == "return") {
    kinds <- kinds_of(part(parts, 1L), state, is_sure)
    state$returned <- c(state$returned, kinds)
    NULL
  } else {
    kind_of_call(code, state)
  }
}

only_kind_of <- function(code, state) {
  if (length(kinds <- kinds_of(code, state, FALSE)) == 1L) kinds else "unknown"
}

note_assignment <- function(target, kind, state, is_sure) {
  force(kind)
  name <- c(all.vars(target), as.character(target))[1L]
  is_kept <- is_sure || state$kinds[name] %in% c(kind, NA)
  state$kinds[name] <- if (is_kept && is.name(target)) kind else "unknown"
}

function_name <- function(call) sub("^\\w+:::?", "", deparse1(call[[1L]]))

# caret's predict() always gives newdata, and never submodels.
known_truth <- function(condition, kinds) {
  if (!is.call(condition) || length(condition) != 2L) {
    return(NA)
  }
  switch(function_name(condition),
    `!` = !known_truth(condition[[2L]], kinds),
    is.null = unname(c(null = TRUE, rows = FALSE)[kinds[deparse1(condition[[2L]])]]),
    NA
  )
}

kind_of_call <- function(call, state) {
  # Code such as a loop could change any variable.
  if (any(c("<-", "<<-", "=", "assign", "eval", "return") %in% all.names(call))) {
    state$returned <- "unknown"
  }
  name <- function_name(call)
  kinds <- vapply(arguments_given(call), only_kind_of, "", state)
  own <- as.name(c(all.vars(call), "x")[1L])
  # caret's own method for ranger takes the likeliest class in this way.
  likeliest <- bquote(colnames(.(own))[apply(.(own), 1, which.max)])
  if (name %in% c("predict", "predict.randomForest", "predict.ranger")) {
    kind_of_prediction(arguments_given(call), kinds, state$is_ranger)
  } else if (state$is_ranger && identical(call, likeliest)) {
    only_kind_of(own, state)
  } else if (name %in% c("$", "[[") && kinds[[1L]] == "result") {
    is_taken <- deparse1(call[[length(call)]]) %in% c("predictions", '"predictions"')
    if (is_taken) "predictions" else "unknown"
  } else {
    kinds[names(kinds) %in% c("stringsAsFactors", "check.names")] <- NA
    kind_of_conversion(name, unname(kinds[!is.na(kinds)]))
  }
}

kind_of_conversion <- function(name, kinds) {
  is_predictions <- identical(kinds, "predictions")
  keepers <- c("as.data.frame", "data.frame", "as.matrix")
  if (is_predictions) keepers <- c(keepers, "as.vector", "as.character", "as.factor", "unname")
  if (length(kinds) == 1L && name %in% keepers) {
    return(kinds)
  }
  if (is_predictions && name %in% c("as.numeric", "as.double")) "numbers" else "unknown"
}

kind_of_prediction <- function(given, kinds, is_ranger) {
  type <- c(given[["type"]], "response")[[1L]]
  is_idle <- vapply(given, identical, NA, quote(...))
  is_idle[names(given) %in% c("type", "num.threads", "verbose")] <- TRUE
  is_plain <- identical(unname(kinds[!is_idle]), c("forest", "rows")) && is.character(type) &&
    all(names(given)[!is_idle] %in% c("", "object", "newdata", "data"))
  by_type <- c(response = "predictions", class = "predictions", prob = "votes", vote = "votes")
  if (is_ranger) by_type <- c(response = "result")
  if (is_plain && type %in% names(by_type)) by_type[[type]] else "unknown"
}
