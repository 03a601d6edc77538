# Makes caret_choices.rds: fits with custom methods, or on some of the rows, each with R's
# predictions. Run it in this folder, after make.R. It last ran on R 4.5 with caret 7.
suppressMessages(library(caret))
set.seed(1)
d <- readRDS("data.rds")
at <- readRDS("predicted.rds")
none <- function(...) trainControl("none", ...)
two <- data.frame(mtry = 2)
grid <- data.frame(mtry = 2, splitrule = "variance", min.node.size = 4)

# The call is built, so that caret records subset= as it was typed.
by_ranger <- function(..., method = "ranger", control = none()) {
  fixed <- list(method = method, trControl = control, tuneGrid = grid, num.trees = 8)
  eval(as.call(c(quote(train), eval(substitute(alist(...))), fixed)), globalenv())
}
tunes_more <- logs <- getModelInfo("rf", regex = FALSE)$rf
tunes_more$parameters <- data.frame(parameter = c("mtry", "ntree"), class = "numeric", label = "")
tunes_more$fit <- function(x, y, param, ...) {
  randomForest::randomForest(x, y, mtry = param$mtry, ntree = param$ntree)
}
logs$fit <- function(x, y, ...) randomForest::randomForest(x, log(y), ntree = 8)
steps <- recipes::step_normalize(recipes::recipe(out ~ x + dose, d), x)
fits <- list(
  subset = by_ranger(out ~ x + dose, d, subset = cyl > 4 & site %in% c("a", "b")),
  subset_held = by_ranger(out ~ gappy + dose, d, subset = -(1:5), na.action = na.omit),
  subset_lost = by_ranger(out ~ x + dose, d, subset = seq(1, 48, 2)),
  final = by_ranger(out ~ gappy + dose, d, na.action = na.omit, control = none(indexFinal = 11:46)),
  final_weights = by_ranger(
    d[c("x", "dose")], d$out,
    weights = d$w, control = none(indexFinal = 48:11)
  ),
  final_recipe = train(
    steps, d,
    method = "rf", tuneGrid = two, ntree = 8, trControl = none(indexFinal = 11:48)
  ),
  custom = train(
    kind ~ x + dose, d,
    method = tunes_more, tuneGrid = cbind(two, ntree = 9), trControl = none()
  ),
  custom_ranger = by_ranger(out ~ x + dose, d, method = getModelInfo("ranger")$ranger),
  custom_logs = train(out ~ x + dose, d, method = logs, tuneGrid = two, trControl = none())
)

# Other functions and environments would have R load their packages.
stripped <- function(object) {
  if (!is.null(attr(object, ".Environment"))) environment(object) <- globalenv()
  if (is.function(object)) {
    return(as.function(c(formals(object), body(utils::removeSource(object))), globalenv()))
  }
  if (typeof(object) != "list") {
    return(object)
  }
  `attributes<-`(lapply(unclass(object), stripped), attributes(object))
}
kept <- function(fit) {
  is_number <- fit$modelType == "Regression"
  fit$expected <- if (is_number) predict(fit, at) else predict(fit, at, type = "prob")$yes
  fit$modelInfo <- fit$modelInfo[c("predict", "prob")]
  fit$call$method <- fit$call$trControl <- fit$control$summaryFunction <- NULL
  stripped(fit)
}
saveRDS(lapply(fits, kept), "caret_choices.rds", compress = "xz")
