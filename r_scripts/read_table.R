# Hands a data frame that R holds or has saved to Python, column by column.

built_in_table <- function(name, package) {
  found <- new.env(parent = baseenv())
  utils::data(list = name, package = package, envir = found)
  if (!exists(name, found, inherits = FALSE)) {
    stop("R's package ", package, " has no data set called ", name)
  }
  describe_table(found[[name]], name)
}

rds_table <- function(path) {
  describe_table(readRDS(path), "the saved object")
}

rda_table <- function(path, name = NULL) {
  found <- new.env(parent = emptyenv())
  is_table <- function(object) is.data.frame(found[[object]])
  choices <- Filter(is_table, load(path, envir = found))
  if (length(choices) == 0L) {
    stop("it holds no data frame; save one with saveRDS()")
  }
  if (is.null(name) && length(choices) == 1L) {
    name <- choices
  }
  if (!isTRUE(name %in% choices)) {
    stop("choose one of its data frames with --table: ", toString(choices))
  }
  describe_table(found[[name]], name)
}

describe_table <- function(table, name) {
  if (is.matrix(table)) {
    table <- as.data.frame(table)
  }
  if (!is.data.frame(table)) {
    stop(name, " is a ", class(table)[1L], "; a data frame is needed")
  }
  named_rows <- is.character(attr(table, "row.names"))
  list(
    name = name,
    columns = unname(Map(describe_column, table, enc2utf8(names(table)))),
    row_names = if (named_rows) enc2utf8(row.names(table))
  )
}

describe_column <- function(values, name) {
  if (!is.atomic(values) || NCOL(values) > 1L ||
        inherits(values, "integer64") || is.complex(values)) {
    stop("column ", name, " is not a plain vector; convert or drop it in R")
  }
  kind <- column_kind(values)
  if (kind == "text") {
    values <- factor(values, levels = unique(values))
  }
  if (inherits(values, "POSIXct")) {
    values <- as.double(values) / 86400
  }
  list(
    name = name, kind = kind, values = as.double(unclass(values)),
    levels = if (is.factor(values)) enc2utf8(paste(levels(values)))
  )
}

column_kind <- function(values) {
  matches <- c(
    ordered = is.ordered(values), factor = is.factor(values),
    text = is.character(values), logical = is.logical(values),
    date = inherits(values, c("Date", "POSIXct")),
    integer = is.integer(values), number = TRUE
  )
  names(which(matches))[1L]
}
