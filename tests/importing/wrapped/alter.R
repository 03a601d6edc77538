# Saves altered copies of the stored objects in the working folder, which has the originals.
altered <- function(name, from, change) {
  saveRDS(change(readRDS(paste0(from, ".rds"))), paste0(name, ".rds"))
}

trap <- quote(assign("code_was_run", TRUE, globalenv()))
altered("trap_terms", "caret_formula", function(fit) {
  attr(fit$terms, "predvars") <- fit$call$weights <- fit$finalModel$param$weights <- trap
  fit
})
altered("trap_quosure", "parsnip", function(fit) {
  quosure <- structure(call("~", trap), class = c("quosure", "formula"), .Environment = globalenv())
  fit$fit$call$maxnodes <- fit$spec$args$min_n <- quosure
  fit
})
altered("trap_naming", "caret_recipe", function(fit) {
  fit$recipe$steps[[1]]$naming <- as.function(c(formals(paste), trap), globalenv())
  fit
})
learner <- function(bind) {
  function(fit) {
    place <- list2env(list(state = fit$state), parent = emptyenv())
    bind(place)
    structure(place, class = class(fit))
  }
}
active <- function(name, place) makeActiveBinding(name, as.function(list(trap), globalenv()), place)
altered("trap_model", "mlr3", learner(function(place) active("model", place)))
altered("trap_state", "mlr3", learner(function(place) {
  rm("state", envir = place)
  active("state", place)
}))
altered("trap_promise", "mlr3", learner(function(place) {
  do.call(delayedAssign, list("state", trap, globalenv(), place))
}))

# parRF combines the forests of workers that all had one seed.
altered("copies", "caret_scaled", function(fit) {
  fit$finalModel <- randomForest::combine(fit$finalModel, fit$finalModel, fit$finalModel)
  replace(fit, "method", "parRF")
})
altered("bounded", "caret_scaled", function(fit) {
  fit$control$predictionBounds <- c(NA, 9)
  fit
})
altered("last_fit", "workflow_recipe", function(fit) {
  structure(list(.workflow = list(fit)), class = c("last_fit", "resample_results"))
})
# As if another build of R had rounded the contrasts.
altered("rounded", "caret_formula", function(fit) {
  trees <- fit$finalModel$forest
  is_linear <- trees$bestvar == match("grade.L", fit$coefnames)
  fit$finalModel$forest$xbestsplit[is_linear & abs(trees$xbestsplit) < 1e-9] <- 1e-17
  fit
})

choices <- readRDS("caret_choices.rds")
for (name in names(choices)) saveRDS(choices[[name]], paste0(name, ".rds"))
saveRDS(list2DF(lapply(choices, function(fit) unname(fit$expected))), "expected.rds")
altered("subclass", "custom", function(fit) {
  class(fit$finalModel) <- c("calibrated", "randomForest")
  fit
})
altered("registered", "parsnip", function(fit) {
  class(fit$spec)[1L] <- "clipped_forest"
  fit
})
altered("stack", "caret_scaled", function(fit) {
  structure(list(models = list(rf = fit)), class = "caretStack")
})
