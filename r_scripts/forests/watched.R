# Describe a forest whose inputs were recorded as it grew: its arguments, rows and columns.

describe_watched <- function(fit, data, known) {
  forest <- describe_forest(fit)
  inputs <- inputs_within(fit)
  if (is.null(inputs)) stop("it did not grow its forest; open a saved one with from_r")
  is_bare <- inherits(fit, c("randomForest", "ranger", of_rpart))
  # Each of ipred's trees saw only its own sample.
  if (forest$package == "ipred") inputs <- list(given = list(), frame = fit[["X"]])
  has_table <- is_bare && (forest$package != "ipred" || !is.null(inputs$frame))
  seen <- if (has_table) table_seen(inputs, forest$names) else table_of_caret(fit)
  values <- arguments_seen(inputs, known)
  if (forest$package == "rpart") values$weights <- inputs$frame[["(weights)"]]
  # ranger matches values by position, and does not keep its response.
  if (forest$package == "ranger") {
    values <- lapply(values, unname)
    forest <- with_response(forest, inputs$y)
  }
  is_plain <- vapply(values, is.atomic, NA)
  others <- function(arguments) arguments[!names(arguments) %in% names(values)]
  forest$call <- list(
    values = c(others(forest$call$values), lapply(values[is_plain], as_plain_vector)),
    expressions = lapply(values[!is_plain], function(value) "..."),
    is_stripped = 0L
  )
  list(
    forest = forest,
    seen = if (!is.null(seen)) compared(seen, data),
    features = if (is_bare) forest$names else names(seen),
    strata = if (!is.null(values$strata)) describe_table(data.frame(factor(values$strata)), "")
  )
}

with_response <- function(forest, y) {
  if (!is.factor(y)) y <- as.double(y)
  if (length(forest$classes)) y <- match(as.character(y), forest$classes)
  if (length(y) == forest$n_rows && !anyNA(y)) forest$y <- as.double(y)
  forest
}

table_seen <- function(inputs, features) {
  table <- inputs$frame
  if (is.null(table)) table <- inputs$given$data
  if (is.null(table)) table <- inputs$given$x
  if (isS4(table)) table <- Matrix::as.matrix(table)
  if (is.null(colnames(table))) colnames(table) <- seq_len(ncol(table))
  table <- as.data.frame(table)
  # randomForest respells the names in a formula.
  if (!all(features %in% names(table))) names(table) <- make.names(names(table), TRUE)
  table
}

table_of_caret <- function(fit) {
  table <- if (inherits(fit, "train")) fit[["trainingData"]]
  table[!row.names(table) %in% names(fit[["na.action"]]), , drop = FALSE]
}

# Return the values of those of the `known` arguments that were given.
arguments_seen <- function(inputs, known) {
  value_of <- function(name) {
    # An argument that the forest had no use for is evaluated only now, and may fail.
    value <- tryCatch(inputs$given[[name]], error = function(problem) NULL)
    is_count <- name %in% c("nodesize", "maxnodes", "sampsize") && is.numeric(value)
    if (is_count) trunc(value) else value
  }
  values <- sapply(intersect(known, names(inputs$given)), value_of, simplify = FALSE)
  # randomForest takes the first values of strata, even if na.action or subset has dropped rows.
  if (length(values$strata) > NROW(inputs$given$x)) length(values$strata) <- NROW(inputs$given$x)
  Filter(Negate(is.null), values)
}

inputs_within <- function(fit, seen = new.env()) {
  inputs <- attr(fit, "rinfer_inputs")
  for (part in if (is.null(inputs)) Filter(can_hold, parts_of(fit, seen))) {
    if (is.null(inputs)) inputs <- inputs_within(part, seen)
  }
  inputs
}

# Describe the table that the forest saw, and where its rows and columns are in the user's.
compared <- function(seen, data) {
  seen <- as.data.frame(seen)
  places <- match(names(seen), names(data))
  places[is.na(places)] <- match(names(seen), make.names(names(data), TRUE))[is.na(places)]
  agree <- function(test) {
    agrees <- function(column, place) {
      if (is.na(place) || !is.null(dim(column))) {
        return(FALSE)
      }
      own <- data[[place]]
      are_numbers <- mode(own) == mode(column) && !is.factor(own) && !is.factor(column)
      plain <- if (are_numbers) as.vector else as.character
      isTRUE(test(plain(column), plain(own)))
    }
    unlist(Map(agrees, seen, places), use.names = FALSE)
  }
  rows <- match(row.names(seen), row.names(data))
  is_same <- agree(function(column, own) {
    all(is.na(column) == is.na(own[rows]), column == own[rows], na.rm = TRUE)
  })
  # Code can renumber its rows, so the values must confirm the row names.
  is_traced <- !anyNA(rows) && any(is_same) && 2 * sum(is_same) >= sum(!is.na(places))
  if (!is_traced) is_same <- agree(function(column, own) all(column %in% own))
  is_time <- vapply(seen, inherits, NA, c("Date", "POSIXct", "difftime"), USE.NAMES = FALSE)
  seen[is_time] <- lapply(seen[is_time], as.double)
  # describe_table() would list text values in order of appearance, not in R's sorted order.
  seen[] <- lapply(seen, function(column) if (is.character(column)) factor(column) else column)
  list(
    table = describe_table(seen, "the table"),
    rows = if (is_traced) rows - 1L,
    places = replace(places - 1L, is.na(places), -1L),
    is_same = is_same,
    is_time = is_time
  )
}
