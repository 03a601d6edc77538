# Hand a data frame that R holds or has saved to Python, column by column.

built_in_table <- function(name, package) {
  found <- new.env(parent = baseenv())
  utils::data(list = file_of_data_set(name, package), package = package, envir = found)
  if (!exists(name, found, inherits = FALSE)) {
    stop("R's package ", package, " has no data set called ", name)
  }
  describe_table(found[[name]], name)
}

# R lists a data set that shares a file as "name (file)", and loads it only by the file's name.
file_of_data_set <- function(name, package) {
  items <- utils::data(package = package)$results[, "Item"]
  shared <- items[startsWith(items, paste0(name, " ("))]
  if (name %in% items || length(shared) == 0L) {
    return(name)
  }
  substring(shared[[1L]], nchar(name) + 3L, nchar(shared[[1L]]) - 1L)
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
  settings <- stata_characteristics(table)
  list(
    name = name,
    columns = unname(Map(describe_column, table, enc2utf8(names(table)))),
    row_names = if (named_rows) enc2utf8(row.names(table)),
    # The row names of a subset are numbers.
    all_row_names = if (.row_names_info(table) > 0L) enc2utf8(row.names(table)),
    stata_keys = vapply(settings, `[[`, "", 2L),
    stata_values = enc2utf8(vapply(settings, `[[`, "", 3L))
  )
}

# foreign and readstata13 keep a Stata file's characteristics, and so the weights of its svyset.
stata_characteristics <- function(table) {
  fields <- attr(table, "expansion.fields", exact = TRUE)
  unname(Filter(is_about_the_design, if (is.list(fields)) unclass(fields) else list()))
}

is_about_the_design <- function(field) {
  if (!is.character(field) || length(field) != 3L) {
    return(FALSE)
  }
  all(!is.na(field), validEnc(field)) &&
    grepl("^_dta (_svy_w[a-z0-9]+|[pi]weight|_svy_su1|psu)$", paste(field[[1L]], field[[2L]]))
}

describe_column <- function(values, name) {
  unusable <- odd_content(values)
  if (length(unusable)) {
    values <- rep(NA_real_, NROW(values))
  }
  kind <- column_kind(values)
  unit <- unit_of(values)
  classes <- as.character(oldClass(values))
  displays <- display_formats(values)
  labels <- attr(values, "labels", exact = TRUE)
  if (!is.numeric(labels) || is.null(names(labels)) || !kind %in% c("integer", "number")) {
    labels <- NULL
  }
  zone <- NULL
  if (inherits(values, "POSIXt")) {
    # No zone means the author's own, which the file does not name.
    zone <- c(as.character(attr(values, "tzone")), "")[[1L]]
    values <- as.double(as.POSIXct(values)) / 86400
  }
  if (!is.factor(values)) {
    values <- without_declared_missing(values)
  }
  if (kind == "text") {
    values <- factor(values, levels = unique(values))
  }
  list(
    name = name, kind = kind, values = as.double(unclass(values)),
    levels = if (is.factor(values)) level_names(values),
    zone = zone, unit = unit, unusable = unusable, classes = classes,
    programs = as.character(names(displays)), displays = as.character(displays),
    codes = as.double(unclass(labels)), labels = enc2utf8(as.character(names(labels)))
  )
}

odd_content <- function(values) {
  found <- c(
    "a table" = NCOL(values) > 1L || is.data.frame(values),
    "lists" = !is.atomic(values) && !inherits(values, "POSIXlt"),
    "complex numbers" = is.complex(values),
    # A Period's numbers are only its seconds; the larger units are in attributes.
    "periods" = "Period" %in% oldClass(values)
  )
  utils::head(names(which(found)), 1L)
}

# A factor can have NA itself as a level, beside the text "NA".
level_names <- function(values) {
  names <- levels(values)
  enc2utf8(ifelse(is.na(names), if ("NA" %in% names) "<NA>" else "NA", names))
}

unit_of <- function(values) {
  unit <- attr(values, "units", exact = TRUE)
  if ("Duration" %in% oldClass(values)) {
    unit <- "secs"
  }
  if (is.list(unit)) {
    unit <- paste(c(paste(unit$numerator, collapse = "*"), unit$denominator), collapse = "/")
  }
  enc2utf8(as.character(unit))
}

# haven keeps the format in which SPSS, Stata or SAS showed a column.
display_formats <- function(values) {
  format_in <- function(program) attr(values, paste0("format.", program), exact = TRUE)
  found <- lapply(c(spss = "spss", stata = "stata", sas = "sas"), format_in)
  unlist(Filter(function(each) is.character(each) && length(each) == 1L && !is.na(each), found))
}

# Set to NA the values that haven marks as missing in SPSS data. haven itself is not needed.
without_declared_missing <- function(values) {
  codes <- attr(values, "na_values", exact = TRUE)
  range <- attr(values, "na_range", exact = TRUE)
  attributes(values) <- NULL
  values[values %in% codes] <- NA
  if (length(range) == 2L) {
    values[which(values >= range[1L] & values <= range[2L])] <- NA
  }
  values
}

column_kind <- function(values) {
  matches <- c(
    ordered = is.ordered(values), factor = is.factor(values),
    text = is.character(values), logical = is.logical(values),
    date = any(c("Date", "POSIXt") %in% oldClass(values)),
    integer64 = "integer64" %in% oldClass(values),
    integer = is.integer(values), number = TRUE
  )
  names(which(matches))[1L]
}
