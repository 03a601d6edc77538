# Read the steps of a trained recipe, of which only dummies, centring and scaling are taken.

with_role <- function(recipe, role) {
  as.character(part(recipe, "var_info", "variable")[part(recipe, "var_info", "role") %in% role])
}

recipe_columns <- function(recipe, fix) {
  names <- unique(as.character(part(recipe, "var_info", "variable")))
  own <- function(name) {
    levels <- part(recipe, "orig_lvls", name, "values")
    is_ordered <- isTRUE(part(recipe, "orig_lvls", name, "ordered"))
    made_column(name, if (is.character(levels)) levels, is_ordered)
  }
  columns <- sapply(names, own, simplify = FALSE)
  # A function in the step names the dummies, so their names are taken from the result, in order.
  unused <- setdiff(part(recipe, "term_info", "variable"), names)
  for (step in part(recipe, "steps")) {
    changed <- unlist(lapply(c("means", "sds", "levels"), function(each) names(part(step, each))))
    if (length(fault <- fault_of(step, changed, with_role(recipe, "outcome")))) {
      stop("its recipe has ", class(step)[1L], fault, "; ", fix)
    }
    columns <- rescaled(columns, part(step, "means"), part(step, "sds"))
    for (name in names(part(step, "levels"))) {
      made <- dummies_of_step(step, name)
      if (!length(made) %in% seq_along(unused)) stop(name, " has unknown contrasts; ", fix)
      columns[[name]] <- NULL
      columns[unused[seq_along(made)]] <- made
      unused <- unused[-seq_along(made)]
    }
  }
  if (length(unused)) stop("its recipe made ", toString(unused), " in an unknown way; ", fix)
  columns
}

fault_of <- function(step, changed, response) {
  if (!class(step)[1L] %in% paste0("step_", c("center", "scale", "normalize", "dummy"))) {
    ", and only step_dummy, step_center, step_scale and step_normalize can be read"
  } else if (any(changed %in% response)) {
    " on the response"
  } else if (isTRUE(part(step, "skip"))) {
    " with skip = TRUE"
  } else if (isTRUE(part(step, "keep_original_cols"))) {
    " with keep_original_cols = TRUE"
  }
}

dummies_of_step <- function(step, name) {
  terms <- part(step, "levels", name)
  is_ordered <- any(attr(terms, "dataClasses") == "ordered")
  contrast <- part(step, "contrasts", if (is_ordered) "ordered" else "unordered")
  if (isTRUE(part(step, "one_hot"))) contrast <- "contr_one_hot"
  dummy_columns(name, attr(terms, "values"), is_ordered, contrast)
}
