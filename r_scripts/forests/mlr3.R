# Unwrap an mlr3 learner. Its public fields are mostly active bindings, so its state is read instead.

from_mlr3 <- function(learner) {
  kind <- class(learner)[1L]
  if (!grepl("^Learner(Regr|Classif)(Ranger|RandomForest)$", kind)) {
    stop("mlr3's learner is a ", kind, ", and one for ranger or randomForest is needed")
  }
  private <- function(object, ...) part(object, ".__enclos_env__", "private", ...)
  if (identical(private(learner, ".predict_type"), "quantiles")) {
    stop("it predicts quantiles, not the mean of its trees; set its predict_type to \"response\"")
  }
  state <- part(learner, "state")
  forest <- part(state, "model")
  if (!is.list(forest)) stop("the learner holds no model; save it after $train()")
  if (!is_forest(forest)) forest <- part(forest, "model")
  values <- part(state, "param_vals")
  values <- values[names(values) %in% names(part(forest, "call"))]
  roles <- private(part(state, "train_task"), ".col_roles")
  # Older learners write task$weights$weight in the call, whether or not the task has weights.
  if (length(roles) && is.call(as.list(part(forest, "call"))[["case.weights"]])) {
    name <- c(part(roles, "weight"), part(roles, "weights_learner"))
    values <- c(values, list(case.weights = if (length(name)) as.name(name)))
  }
  given <- plain_frame(part(state, "data_prototype"))
  list(
    forest = with_values(forest, values), response = part(roles, "target"),
    columns = if (length(given)) own_columns(given)
  )
}
