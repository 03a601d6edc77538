# Say how a wrapper made the forest's columns from the user's variables.
#
# Columns come in a list, by their names. A dummy has a value for each of its variable's levels, and
# any other column is (variable - centre) / scale.

made_column <- function(variable, levels = NULL, is_ordered = FALSE, of_levels = NULL) {
  list(
    variable = enc2utf8(variable), levels = enc2utf8(as.character(levels)),
    is_ordered = as.integer(is_ordered), of_levels = as.double(of_levels), centre = 0, scale = 1
  )
}

# The columns of a frame, as they are.
own_columns <- function(frame) {
  Map(function(name, each) made_column(name, levels(each), is.ordered(each)), names(frame), frame)
}

# `contrast` is a matrix, or the name of one of R's own. Each column is named by its suffix.
dummy_columns <- function(variable, levels, is_ordered, contrast) {
  if (is.null(contrast)) contrast <- if (is_ordered) "contr.poly" else "contr.treatment"
  if (length(levels) < 2L) {
    return(NULL)
  }
  if (is.character(contrast)) {
    own <- paste0("contr.", c("treatment", "poly", "sum", "helmert", "SAS"))
    if (contrast %in% own) contrast <- getExportedValue("stats", contrast)(levels)
    if (identical(contrast, "contr_one_hot")) contrast <- stats::contr.treatment(levels, 1L, FALSE)
  }
  if (!is.matrix(contrast) || nrow(contrast) != length(levels)) {
    return(NULL)
  }
  places <- seq_len(ncol(contrast))
  columns <- lapply(places, function(j) made_column(variable, levels, is_ordered, contrast[, j]))
  stats::setNames(columns, if (is.null(colnames(contrast))) places else colnames(contrast))
}

# Name a formula's variables as model.frame() does, and give what the user calls each: factor(x) is
# x, unless another term has x too.
variables_of <- function(terms, is_used = TRUE) {
  given <- as.list(attr(terms, "variables"))[-1L]
  own <- vapply(given, function(each) if (is.name(each)) as.character(each) else deparse1(each), "")
  used <- unlist(lapply(given[is_used], all.vars))
  inner <- function(each, name) {
    makers <- c("factor", "as.factor", "ordered", "as.ordered")
    is_factor <- length(each) == 2L && deparse1(each[[1L]]) %in% makers && is.name(each[[2L]])
    if (is_factor && sum(used == all.vars(each)) == 1L) all.vars(each) else name
  }
  stats::setNames(as.character(Map(inner, given, own)), own)
}

# The columns that model.matrix() makes of the main effects. That is not called, since it would run
# the terms. Interactions and terms of several columns are left out.
formula_columns <- function(terms, levels, contrasts) {
  factors <- attr(terms, "factors")
  variables <- variables_of(terms, if (length(factors)) rowSums(factors) > 0L else TRUE)
  # Without an intercept, the first factor has a column for every level.
  is_first <- identical(as.integer(attr(terms, "intercept")), 0L)
  columns <- list()
  for (term in which(attr(terms, "order") == 1L)) {
    place <- which(factors[, term] > 0L)
    name <- names(variables)[place]
    kind <- unname(attr(terms, "dataClasses")[name])
    if (kind %in% c("factor", "ordered", "character", "logical")) {
      own <- if (kind == "logical") c("FALSE", "TRUE") else part(levels, name)
      contrast <- if (is_first) "contr_one_hot" else part(contrasts, name)
      made <- dummy_columns(variables[[place]], own, kind == "ordered", contrast)
      is_first <- FALSE
      # A logical's single 0/1 column is the variable itself.
      if (kind == "logical" && identical(names(made), "TRUE")) made[[1L]] <- made_column(name)
    } else {
      made <- stats::setNames(list(made_column(name)), "")
    }
    if (length(made)) names(made) <- paste0(rownames(factors)[place], names(made))
    columns <- c(columns, made)
  }
  columns
}

# Subtract `centres` and then divide by `scales`, which are named by their columns.
rescaled <- function(columns, centres = NULL, scales = NULL) {
  for (place in which(names(columns) %in% c(names(centres), names(scales)))) {
    name <- names(columns)[place]
    column <- columns[[place]]
    centre <- if (name %in% names(centres)) as.double(centres[[name]]) else 0
    scale <- if (name %in% names(scales)) as.double(scales[[name]]) else 1
    if (!is.finite(centre + scale) || scale <= 0) {
      stop(name, " was scaled by ", scale, " about ", centre, "; fit it again without that column")
    }
    if (length(column$of_levels)) {
      column$of_levels <- (column$of_levels - centre) / scale
    } else if (column$scale == 1 && (centre == 0 || column$centre == 0)) {
      column[c("centre", "scale")] <- list(column$centre + centre, scale)
    } else {
      stop(name, " was rescaled twice, or scaled before it was centred; use step_normalize() once")
    }
    column$is_scaled <- 1L
    columns[[place]] <- column
  }
  columns
}

# Return the columns under the forest's names for them, with NULL for one that is not known.
in_order_of <- function(columns, wanted) {
  own <- as.character(names(columns))
  if (identical(own, wanted)) {
    return(columns)
  }
  places <- rep(NA_integer_, length(wanted))
  for (spelled in list(own, gsub("`", "", own, fixed = TRUE), make.names(own))) {
    spelled[spelled %in% spelled[duplicated(spelled)]] <- NA
    places <- ifelse(is.na(places), match(wanted, spelled), places)
  }
  stats::setNames(columns[places], wanted)
}

describe_columns <- function(columns, wanted) {
  if (!is.null(columns)) unname(in_order_of(columns, wanted))
}

# Recover the original variables from the derived columns. Return NULL if they do not match.
original_frame <- function(frame, columns) {
  columns <- in_order_of(columns, names(frame))
  if (!length(frame) || any(vapply(columns, is.null, NA))) {
    return(NULL)
  }
  variables <- vapply(columns, `[[`, "", "variable")
  original <- function(name) {
    own <- columns[variables == name]
    values <- frame[variables == name]
    first <- own[[1L]]
    if (length(first$of_levels)) levels_behind(values, own) else unscaled(values[[1L]], first)
  }
  list2DF(sapply(unique(variables), original, simplify = FALSE))
}

# Polynomial contrasts differ in their last digits between builds of R, so use the stored values.
with_held_values <- function(columns, frame, original) {
  held <- function(column, values) {
    codes <- match(as.character(original[[column$variable]]), column$levels)
    if (length(column$of_levels)) column$of_levels[codes[!is.na(codes)]] <- values[!is.na(codes)]
    column
  }
  Map(held, in_order_of(columns, names(frame)), frame)
}

levels_behind <- function(values, columns) {
  first <- columns[[1L]]
  codes <- rep(NA_integer_, nrow(values))
  for (code in seq_along(first$levels)) {
    is_near <- Map(function(own, made) abs(own - made$of_levels[code]) < 1e-9, values, columns)
    codes[which(Reduce(`&`, is_near))] <- code
  }
  if (anyNA(codes[!is.na(values[[1L]])])) {
    stop(
      "its columns for ", first$variable, " have unknown contrasts; save ",
      "extract_fit_parsnip(fit), and give as X extract_mold(fit)$predictors"
    )
  }
  if (identical(first$levels, c("FALSE", "TRUE"))) {
    return(codes == 2L)
  }
  factor(codes, seq_along(first$levels), first$levels, ordered = first$is_ordered == 1L)
}

# Unscaling adds rounding error, so prefer a shorter number if it gives the same scaled value.
unscaled <- function(values, column) {
  if (column$centre == 0 && column$scale == 1) {
    return(values)
  }
  near <- values * column$scale + column$centre
  short <- round(near, 12L - ceiling(log10(max(abs(near), 1e-300, na.rm = TRUE))))
  ifelse((short - column$centre) / column$scale == values, short, near)
}
