grow_tree <- function(subsample) {
  rpart::rpart(y ~ ., subsample, method = "anova", control = do.call(rpart::rpart.control, control))
}
