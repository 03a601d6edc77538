# Take the forest out of whatever wraps it, and pass it to the describer for its package.
#
# Nothing that was saved is run, and no wrapper's package is needed. An unwrapper returns a list:
# the `forest`, and whatever it knows of its `columns` (see made_columns.R), the `response`'s name,
# the rows' `y`, and the `data`.

of_rpart <- c("rpart", "classbagg", "regbagg", "survbagg")

is_forest <- function(object, kinds = of_rpart) {
  if (is_of(object, "train")) {
    return(is_forest(part(object, "finalModel"), kinds))
  }
  wrappers <- c("model_fit", "workflow", "last_fit", "Learner")
  is_of(object, c("randomForest", "ranger", kinds, wrappers))
}

# A lone forest among rpart's trees is taken without a name, as earlier releases took it.
without_other_trees <- function(forests) {
  proper <- Filter(function(each) is_forest(each, NULL), forests)
  if (length(proper) == 1L) proper else forests
}

describe_forest <- function(forest) {
  if (is_of(forest, "last_fit")) forest <- part(forest, ".workflow", 1L)
  unwrappers <- list(
    train = from_caret, model_fit = from_parsnip, workflow = from_workflow, Learner = from_mlr3
  )
  kind <- intersect(oldClass(forest), names(unwrappers))
  if (!length(kind)) {
    found <- with_own_table(describe_bare(with_carets_values(forest)), forest)
    # caret marks its $finalModel.
    if (!is.null(part(forest, "tuneValue"))) found$stored$wrapper <- "caret"
    return(found)
  }
  held <- unwrappers[[kind[1L]]](forest)
  found <- describe_bare(held[["forest"]])
  found$stored$wrapper <- switch(kind[1L], train = "caret", Learner = "mlr3", "tidymodels")
  if (is_of(forest, "train")) found <- as_caret_had_it(found, forest)
  if (length(held[["response"]])) found$response <- enc2utf8(held[["response"]][1L])
  found <- with_held_response(found, held[["y"]])
  found$made <- describe_columns(held[["columns"]], found[["names"]])
  if (!length(held[["columns"]])) found <- with_own_columns(found, held[["forest"]])
  if (length(held[["data"]])) found$data <- describe_table(held[["data"]], "its data")
  found
}

with_held_response <- function(found, y) {
  if (!length(found[["y"]]) && identical(length(y), as.integer(found[["n_rows"]]))) {
    found$y <- as.double(if (is.factor(y)) match(as.character(y), found[["classes"]]) else y)
  }
  if (!is.null(found$resampling) && is.numeric(y)) found$resampling$y <- as.double(y)
  found
}

describe_bare <- function(forest) {
  if (is_of(forest, "ranger")) {
    return(describe_ranger(forest))
  }
  if (is_of(forest, of_rpart)) {
    return(if (is_of(forest, "rpart")) describe_rpart(forest) else describe_bagging(forest))
  }
  if (!is_of(forest, "randomForest")) {
    kind <- class(forest)[1L]
    stop("it is of class ", kind, ", and one from randomForest, ranger, rpart or ipred is needed")
  }
  describe_random_forest(forest)
}

# In rpart's formula, factor(x) stands for the user's x.
with_own_columns <- function(found, forest) {
  if (is_of(forest, "rpart")) {
    variables <- variables_of(part(forest, "terms"))
    own <- function(variable, name) made_column(variable, attr(forest, "xlevels")[[name]])
    found$made <- describe_columns(Map(own, variables, names(variables))[-1L], found$names)
  }
  found
}

# ipred keeps its features, and rpart may.
with_own_table <- function(found, forest) {
  found <- with_own_columns(found, forest)
  data <- if (is_of(forest, of_rpart)) part(forest, if (is_of(forest, "rpart")) "model" else "X")
  if (length(data <- plain_frame(data))) found$data <- describe_table(data, "its data")
  found
}

is_of <- function(object, classes) any(oldClass(object) %in% classes)

# Index lists and environments by name or position, without dispatch. A missing item is NULL.
part <- function(object, ...) {
  for (name in list(...)) {
    object <- if (is.environment(object)) {
      stored_in(object, name)
    } else if (is.list(object) && (is.character(name) || name <= length(unclass(object)))) {
      .subset2(object, name)
    }
  }
  object
}

# An active binding runs when it is read, and so does a promise. substitute() gives a promise's code
# instead, except in the global environment, which is never saved anyway.
stored_in <- function(place, name) {
  if (name %in% ls(place, all.names = TRUE) && !bindingIsActive(name, place)) {
    do.call(substitute, list(as.name(name), place))
  }
}

# Write values into the forest's call, where its describer looks for them. They replace any dots.
with_values <- function(forest, values) {
  if (!is.call(call <- part(forest, "call")) || is_of(forest, of_rpart)) {
    return(forest)
  }
  is_dots <- function(given) is.name(given) && grepl("^[.][.]([.]|[0-9]+)$", as.character(given))
  call <- as.list(call)
  call <- call[!vapply(call, is_dots, NA)]
  values <- values[nzchar(names(values))]
  call[names(values)] <- values
  forest[["call"]] <- as.call(call)
  forest
}

# Return a base data frame of bare columns, factors and dates.
plain_frame <- function(table) {
  if (is.matrix(table)) table <- as.data.frame(unclass(table))
  if (!is.list(table)) {
    return(NULL)
  }
  rows <- if (.row_names_info(table) > 0L) as.character(attr(table, "row.names"))
  # scale() leaves a matrix of one column.
  is_column <- function(each) is.atomic(each) && all(attr(each, "dim")[-1L] == 1L)
  columns <- Filter(is_column, unclass(table))
  frame <- list2DF(lapply(columns, plain_column))
  if (length(frame) && !anyDuplicated(rows)) row.names(frame) <- rows
  frame
}

plain_column <- function(values) {
  bare <- as.vector(unclass(values))
  if (is_of(values, "Date")) {
    return(.Date(bare))
  }
  if (is_of(values, "POSIXct")) {
    return(.POSIXct(bare, as.character(attr(values, "tzone"))))
  }
  if (!is_of(values, "factor")) {
    return(bare)
  }
  kind <- intersect(oldClass(values), c("ordered", "factor"))
  structure(bare, levels = attr(values, "levels"), class = kind)
}
