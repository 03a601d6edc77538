# Read a saved call as data. Nothing in it is evaluated, so only constants have a known value.

# A trailing comma, or `mtry = ,`, leaves an empty argument, which R takes as not given.
arguments_given <- function(call) {
  given <- if (is.call(call)) as.list(call)[-1L] else list()
  given[!vapply(given, function(each) is.name(each) && !nzchar(each), NA)]
}

# Return the call's arguments among `known`, as `values` if they are constants and otherwise as
# `expressions`. A call with a formula keeps their names as they were typed, which may be short.
arguments_of <- function(call, known) {
  given <- arguments_given(call)
  data <- c("x", "y", "formula", "data")
  if (length(names(given))) names(given) <- c(data, known)[pmatch(names(given), c(data, known))]
  is_whole <- any(names(given) %in% data) || any(vapply(given, is_formula, NA))
  given <- Filter(Negate(is.null), given[names(given) %in% known])
  values <- lapply(given, constant)
  is_known <- !vapply(values, is.null, NA)
  list(
    values = lapply(values[is_known], as_plain_vector),
    expressions = lapply(given[!is_known], function(each) enc2utf8(deparse(each, nlines = 1L))),
    is_stripped = as.integer(!is_whole)
  )
}

is_formula <- function(given) is.call(given) && identical(given[[1L]], as.name("~"))

constant <- function(given) {
  if (is.atomic(given)) {
    return(given)
  }
  if (is.name(given)) {
    return(list(`T` = TRUE, `F` = FALSE)[[as.character(given)]])
  }
  if (!is.call(given) || !identical(given[[1L]], as.name("c"))) {
    return(NULL)
  }
  parts <- lapply(as.list(given)[-1L], constant)
  if (!any(vapply(parts, is.null, NA))) unlist(parts)
}

as_plain_vector <- function(value) {
  text <- if (is.factor(value)) attr(value, "levels")[unclass(value)] else unclass(value)
  list(
    values = if (is.character(text)) enc2utf8(as.vector(text)) else as.double(text),
    names = if (!is.null(names(value))) enc2utf8(names(value))
  )
}

# Name the response as the formula or the call does. `d$y` is just "y".
response_name <- function(terms, given) {
  if (!is.null(terms)) given <- unclass(terms)[[2L]]
  without_frames <- function(part) {
    if (!is.call(part)) {
      return(part)
    }
    last <- part[[length(part)]]
    is_column <- identical(part[[1L]], as.name("$")) ||
      (deparse1(part[[1L]]) %in% c("[", "[[") && !missing(last) && is.character(last))
    if (is_column) {
      return(as.name(as.character(last)))
    }
    is_wrapped <- length(part) == 2L && deparse1(part[[1L]]) %in% c("factor", "as.factor")
    if (is_wrapped) part[[2L]] <- without_frames(last)
    part
  }
  if (is.language(given)) enc2utf8(deparse1(without_frames(given))) else "y"
}
