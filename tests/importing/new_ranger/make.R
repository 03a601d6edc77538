# Saves forests that need ranger 0.17 or later, so that their tests run under older versions too.
# Run it in this folder. It last ran on R 4.5 with ranger 0.18.
library(ranger)
set.seed(1)
n <- 100
d <- data.frame(x = round(runif(n), 3), noise = round(runif(n), 3))
d$y <- round(8 * d$x + rnorm(n), 3)
d$x[d$x < 0.3] <- NA
saveRDS(d, "data.rds")

forest <- ranger(
  y ~ ., d,
  num.trees = 100, mtry = 2, min.node.size = 15, importance = "permutation", keep.inbag = TRUE
)
saveRDS(forest, "missing_values.rds", compress = "xz")

# Breiman's importance by predict(), which routes missing values as the trees learned to.
out_of_bag <- simplify2array(forest$inbag.counts) == 0
rises_of <- function(name) {
  vapply(seq_len(forest$num.trees), function(tree) {
    rows <- d[out_of_bag[, tree], ]
    pairs <- rows[rep(seq_len(nrow(rows)), nrow(rows)), ]
    pairs[[name]] <- rep(rows[[name]], each = nrow(rows))
    error <- function(at) {
      mean((predict(forest, at, predict.all = TRUE)$predictions[, tree] - at$y)^2)
    }
    error(pairs) - error(rows)
  }, 0)
}
rises <- sapply(c("x", "noise"), rises_of)
write.csv(
  data.frame(stored = forest$variable.importance, right = colMeans(rises)), "importance.csv"
)

# No leaf of this forest has fewer than three draws. The x and y interface leaves no sign of the
# version that grew it.
saveRDS(
  ranger(x = d["noise"], y = d$y, num.trees = 40, min.bucket = 3), "min_bucket.rds",
  compress = "xz"
)

d$site <- factor(sample(c("a", "b", "c"), n, TRUE))
fit <- caret::train(
  y ~ noise + site, d,
  method = "ranger", trControl = caret::trainControl("none"), num.trees = 60,
  tuneGrid = data.frame(mtry = 1, splitrule = "variance", min.node.size = 20),
  always.split.variables = "sitec"
)
# Its functions would have R load caret.
fit$modelInfo <- fit$control$summaryFunction <- NULL
saveRDS(fit, "caret_always.rds", compress = "xz")
