# Makes the files beside it, which are stored because their packages are slow to install and load.
# Run it in this folder. It last ran on R 4.5 with caret 7, parsnip 1.4, recipes 1.4, mlr3 1.5 and
# ranger 0.18.
suppressMessages({
  for (name in c("caret", "recipes", "parsnip", "workflows", "mlr3", "mlr3learners")) {
    library(name, character.only = TRUE)
  }
})
set.seed(1)
n <- 48
d <- data.frame(
  x = round(rnorm(n, 5), 2),
  dose = sample(1:9, n, TRUE) / 10,
  site = factor(sample(c("b", "a", "C"), n, TRUE), c("b", "unused", "C", "a")),
  grade = ordered(sample(c("low", "mid", "high"), n, TRUE), c("low", "mid", "high")),
  text = sample(c("u", "v", "w w"), n, TRUE),
  flag = runif(n) < 0.5,
  cyl = sample(c(4, 6, 10), n, TRUE),
  `odd name` = factor(sample(c("p-1", "q"), n, TRUE)),
  w = round(runif(n, 0.1, 1), 1),
  check.names = FALSE
)
d$out <- round(d$x + 3 * d$dose + 2 * (d$site == "a") + as.integer(d$grade) + d$flag + rnorm(n), 1)
d$kind <- factor(ifelse(d$out > median(d$out), "yes", "no"), c("yes", "no"))
d$gappy <- replace(d$x, c(3, 9), NA)
d$stage <- ordered(sample(6, n, TRUE))
saveRDS(d, "data.rds", compress = "xz")
# Other rows, many of whose doses lie on a cut.
at <- list2DF(lapply(d, sample))
at$dose <- sample(2:18, n, TRUE) / 20
at$gappy <- at$x

# Functions and environments would have R load their packages, wherever those are installed.
stripped <- function(object) {
  if (is.function(object)) {
    return(NULL)
  }
  if (!is.null(attr(object, ".Environment"))) environment(object) <- globalenv()
  if (!is.null(attr(object, "terms"))) attr(object, "terms") <- stripped(attr(object, "terms"))
  if (typeof(object) != "list") {
    return(object)
  }
  `attributes<-`(lapply(unclass(object), stripped), attributes(object))
}
keep <- function(name, fit, predicted = NULL) {
  if (inherits(fit, "train")) fit$modelInfo <- NULL
  saveRDS(stripped(fit), paste0(name, ".rds"), compress = "xz")
  if (!is.null(predicted)) at[[name]] <<- unname(predicted)
}

keep_train <- function(name, fit, rows = at) {
  is_number <- fit$modelType == "Regression"
  keep(name, fit, if (is_number) predict(fit, rows) else predict(fit, rows, type = "prob")$yes)
}
none <- trainControl("none")
two <- data.frame(mtry = 2)
by_rf <- function(...) train(..., method = "rf", trControl = none, tuneGrid = two, ntree = 8)
of_out <- out ~ x + dose + site + grade + text + flag
plain <- c("x", "dose", "site", "grade", "flag")
size <- 7

fit <- train(
  of_out, d,
  method = "rf", trControl = none, tuneGrid = data.frame(mtry = 8), ntree = 60, nodesize = size
)
keep_train("caret_formula", fit)
keep("caret_final_model", fit$finalModel)
keep("caret_columns", cbind(as.data.frame(model.matrix(fit$terms, d)), d["out"]))
keep_train("caret_scaled", by_rf(of_out, d, preProcess = c("center", "scale")))
keep_train("caret_odd", train(
  out ~ flag + `odd name` + factor(cyl) + gappy + site - 1, d,
  method = "rf", trControl = none, tuneGrid = two, ntree = 8, na.action = na.omit,
  contrasts = list(site = "contr.sum")
))
keep_train("caret_strata", by_rf(kind ~ x + site, d, strata = d$kind, sampsize = c(9, 20)))
keep_train("caret_ranger", train(
  d[plain], d$out,
  method = "ranger", trControl = none, weights = d$w, preProcess = "scale", num.trees = 8,
  max.depth = size - 4, tuneGrid = data.frame(mtry = 2, splitrule = "variance", min.node.size = 4)
), at[plain])
keep_train("caret_ranger_classes", train(
  kind ~ x + site + grade, d,
  method = "ranger", trControl = trainControl("none", classProbs = TRUE), num.trees = 60,
  tuneGrid = data.frame(mtry = 5, splitrule = "gini", min.node.size = 4)
))
steps <- recipe(of_out, d) |>
  step_dummy(site, one_hot = TRUE) |>
  step_dummy(grade, text) |>
  step_normalize(all_numeric_predictors())
keep_train("caret_recipe", by_rf(steps, d))
keep("caret_interaction", by_rf(out ~ x * site, d))
keep("caret_pca", by_rf(out ~ x + dose, d, preProcess = "pca"))
keep("caret_lm", replace(train(out ~ x, d, method = "lm", trControl = none), "finalModel", NULL))

keep_tidy <- function(name, fit) keep(name, fit, predict(fit, at)$.pred)
forest <- function(engine) rand_forest("regression", engine, trees = 8, min_n = 9)
keep_tidy("parsnip", fit(forest("randomForest"), out ~ x + dose + grade + factor(cyl), d))
keep("parsnip_lm", fit(linear_reg(), out ~ x, d))
keep_tidy("workflow_formula", fit(workflow(of_out, forest("ranger")), d))
hot <- hardhat::default_formula_blueprint(indicators = "one_hot")
flow <- add_formula(workflow(), out ~ factor(cyl) + site + grade + x, blueprint = hot)
keep_tidy("workflow_one_hot", fit(add_model(flow, forest("randomForest")), d))
keep_tidy("workflow_recipe", fit(workflow(steps, forest("ranger")), d))
# Two of these six levels' contrasts are neighbouring doubles, and differ between builds of R.
stages <- step_dummy(recipe(out ~ stage, d), stage)
deep <- rand_forest("regression", "randomForest", trees = 30, mtry = 1, min_n = 1)
keep_tidy("workflow_polynomials", fit(workflow(stages, deep), d))
keep("workflow_log", fit(workflow(step_log(recipe(of_out, d), x), forest("ranger")), d))
on_response <- step_center(recipe(of_out, d), out)
keep("workflow_response", fit(workflow(on_response, forest("ranger")), d))

learner <- lrn("regr.ranger", num.trees = 8, min.node.size = size, max.depth = 4)
learner$train(as_task_regr(d[c(plain, "out")], "out"))
keep("mlr3", learner, learner$predict_newdata(at[plain])$response)
saveRDS(at, "predicted.rds", compress = "xz")
