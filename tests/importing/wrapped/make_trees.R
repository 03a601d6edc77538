# Makes bagged.rds and resampled.rds, whose packages the tests do not install. Run it in this
# folder. It last ran on R 4.2 with caret 6.0-93, ipred 0.9-13, randomForest 4.7 and ranger 0.14.
suppressMessages({
  library(caret)
  library(ipred)
  library(rpart)
})
d <- readRDS("data.rds")
at <- readRDS("predicted.rds")
numbers <- out ~ x + dose + site + grade + flag
classes <- kind ~ x + dose + site + grade
set.seed(1)
# The source of every function would be saved with each tree.
lighter <- function(fit) {
  if (inherits(fit, "train")) fit$modelInfo <- NULL
  if (inherits(fit, "train")) fit$finalModel <- lighter(fit$finalModel)
  for (i in seq_along(fit$mtrees)) fit$mtrees[[i]]$btree$functions <- NULL
  fit
}

fits <- list(
  numbers = bagging(numbers, d, coob = TRUE, control = rpart.control(minsplit = 8, xval = 0)),
  classes = bagging(classes, d, coob = TRUE, nbagg = 11),
  subsamples = bagging(numbers, d, ns = 22, nbagg = 12, keepX = FALSE),
  caret = train(numbers, d, method = "treebag", nbagg = 12, trControl = trainControl("cv", 3))
)
predicted <- lapply(fits, predict, at)
predicted$classes <- predict(fits$classes, at, type = "prob")[, "yes"]
errors <- predict(fits$classes, type = "prob")[, 1] - (d$kind == "yes")
out_of_bag <- c(fits$numbers$err, mean(errors^2, na.rm = TRUE))
saveRDS(lapply(fits, lighter), "bagged.rds", compress = "xz")
saveRDS(data.frame(predicted, out_of_bag), "bagged_predicted.rds", compress = "xz")

folds <- function(...) trainControl("cv", 3, ...)
with_roc <- folds(classProbs = TRUE, summaryFunction = twoClassSummary)
slices <- trainControl("timeslice", initialWindow = 30, horizon = 6, skip = 5)
site <- rep(1:16, each = 6)
near <- function() runif(16)[site] + rnorm(96, 0, 0.005)
sites <- data.frame(east = near(), north = near(), y = rnorm(16)[site] + rnorm(96, 0, 0.2))
by_site <- trainControl("cv", index = groupKFold(site, 4))
rf <- function(formula, data, ...) train(formula, data, method = "rf", ntree = 10, ...)
fits <- list(
  grid = rf(numbers, d, trControl = folds(), tuneGrid = data.frame(mtry = c(5, 1, 3))),
  bootstrap = rf(classes, d, trControl = trainControl("boot", 4), importance = TRUE),
  roc = rf(classes, d, trControl = with_roc, metric = "ROC", tuneLength = 1),
  slices = rf(numbers, d, trControl = slices, tuneLength = 1),
  sites = rf(y ~ ., sites, trControl = by_site, tuneGrid = data.frame(mtry = 1)),
  rule_632 = rf(numbers, d, trControl = trainControl("boot632", 2), tuneLength = 1),
  tree = train(numbers, d, method = "rpart", trControl = trainControl("repeatedcv", 3, 2)),
  one_out = train(classes, d, method = "rpart", trControl = trainControl("LOOCV"), tuneLength = 2),
  bagged = fits$caret
)
printed <- function(fit) unlist(merge(fit$results, fit$bestTune)[fit$perfNames[1:2]])
saveRDS(lapply(fits, lighter), "resampled.rds", compress = "xz")
saveRDS(data.frame(lapply(fits, printed)), "resampled_scores.rds", compress = "xz")
