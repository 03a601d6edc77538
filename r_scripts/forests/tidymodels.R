# Unwrap parsnip's model_fit, and a workflow around one.

from_parsnip <- function(fit) {
  engine <- part(fit, "spec", "engine")
  if (!isTRUE(engine %in% c("randomForest", "ranger", "rpart"))) {
    stop("parsnip's engine is ", engine, ", and randomForest, ranger or rpart is needed")
  }
  # A model that someone registered has its own code around the engine's predictions.
  if (!is_of(part(fit, "spec"), c("rand_forest", "decision_tree"))) {
    stop(
      "parsnip's model is a ", class(part(fit, "spec"))[1L], ", whose predictions may differ from ",
      "the forest's; to analyse the forest itself, save extract_fit_engine(fit)"
    )
  }
  forest <- part(fit, "fit")
  given <- arguments_given(part(forest, "call"))
  values <- lapply(given[names(given) != "formula"], unquoted)
  # The forest keeps mtry as parsnip limited it.
  values["mtry"] <- list(NULL)
  held <- list(forest = with_values(forest, values), response = "y")
  # For these engines a formula makes no dummies.
  if (!is.null(terms <- part(fit, "preproc", "terms"))) {
    own <- function(variable, name) made_column(variable, part(fit, "preproc", "xlevels", name))
    variables <- variables_of(terms)
    held$columns <- Map(own, variables, names(variables))
    held$response <- response_name(terms, NULL)
  }
  held
}

# parsnip writes an argument as a quosure, `~ 5`, and some inside min_rows(). A variable is not
# looked up in the quosure's environment, where its value may have changed since.
unquoted <- function(given) {
  if (!is.call(given)) {
    return(given)
  }
  given <- unclass(given)
  is_wrapped <- length(given) == 2L && is_formula(given) || identical(given[[1L]], quote(min_rows))
  if (is_wrapped) unquoted(given[[2L]]) else given
}

from_workflow <- function(workflow) {
  fit <- part(workflow, "fit", "fit")
  if (is.null(fit)) stop("the workflow is not fitted; save what fit() returns")
  forest <- from_parsnip(fit)$forest
  fix <- "save extract_fit_parsnip(fit), and give extract_mold(fit)'s predictors and outcomes"
  if (length(part(workflow, "post", "actions"))) stop("a tailor adjusts its predictions; ", fix)
  if (!is.null(part(workflow, "fit", "actions", "model", "formula"))) {
    stop("add_model() has a formula of its own; ", fix)
  }
  mold <- part(workflow, "pre", "mold")
  blueprint <- part(mold, "blueprint")
  made <- plain_frame(part(mold, "predictors"))
  columns <- if (is.null(part(blueprint, "recipe"))) {
    blueprint_columns(blueprint, names(made))
  } else {
    recipe_columns(part(blueprint, "recipe"), fix)
  }
  if (!is.null(weights <- part(workflow, "pre", "case_weights")) && is_of(forest, "ranger")) {
    forest <- with_values(forest, list(case.weights = unclass(weights)))
  }
  outcomes <- plain_frame(part(mold, "outcomes"))
  if (!length(outcomes)) outcomes <- plain_frame(part(blueprint, "ptypes", "outcomes"))
  data <- original_frame(made, columns)
  if (length(data)) columns <- with_held_values(columns, made, data)
  # The x of factor(x) was a number, which is what the user will ask about.
  for (name in names(Filter(is.factor, data))) {
    was_number <- is.numeric(plain_column(part(blueprint, "ptypes", "predictors", name)))
    if (was_number) data[[name]] <- as.double(as.character(data[[name]]))
  }
  list(
    forest = forest, columns = columns, response = names(outcomes), y = part(outcomes, 1L),
    data = data
  )
}

# Whatever hardhat's formula does not expand is passed on as it is.
blueprint_columns <- function(blueprint, made_names) {
  given <- plain_frame(part(blueprint, "ptypes", "predictors"))
  terms <- part(blueprint, "terms", "predictors")
  if (is.null(terms)) {
    return(own_columns(given))
  }
  levels <- c(part(blueprint, "levels"), Filter(length, lapply(given, levels)))
  kinds <- attr(terms, "dataClasses")
  factors <- names(kinds)[kinds %in% c("factor", "ordered", "character")]
  # The levels of factor(x) are only in its columns' names.
  for (name in setdiff(factors, c(names(levels), names(given)))) {
    own <- as.character(made_names)[startsWith(as.character(made_names), name)]
    levels[[name]] <- substring(own, nchar(name) + 1L)
  }
  # One-hot coding leaves an ordered factor its polynomials.
  hot <- factors[!paste0(factors, ".L") %in% gsub("`", "", made_names, fixed = TRUE)]
  if (!identical(part(blueprint, "indicators"), "one_hot")) hot <- character()
  contrasts <- sapply(hot, function(name) "contr_one_hot", simplify = FALSE)
  columns <- formula_columns(terms, levels, contrasts)
  expanded <- vapply(columns, `[[`, "", "variable")
  c(columns, own_columns(given[setdiff(names(given), expanded)]))
}
