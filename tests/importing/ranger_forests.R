# Saves ranger forests of every kind in the working folder, each with R's own predictions.
library(ranger)
options(warn = -1)
set.seed(1)
n <- 90
d <- data.frame(
  x = exp(rnorm(n)),
  z = rnorm(n),
  site = factor(sample(c("b", "a", "C", "d"), n, TRUE), c("b", "unused", "C", "a", "d")),
  grade = ordered(sample(c("low", "mid", "high"), n, TRUE), c("low", "mid", "high")),
  word = sample(c("one", "two", "three"), n, TRUE),
  flag = runif(n) < 0.5
)
features <- d
d$y <- log(d$x) + 2 * (d$site == "C") + 2 * (d$grade == "mid") + rnorm(n)
d$kind <- factor(cut(d$y, 3, c("small", "medium", "large")), c("small", "none", "medium", "large"))
d$high <- d$y > 1
d$bit <- as.numeric(d$high)
d$w <- exp(d$z / 3)
d$count <- rpois(n, d$x / 2)
saveRDS(d, "data.rds")
with_ <- function(name) d[c(names(features), name)]
dy <- with_("y")
dk <- with_("kind")
formals(ranger)[c("num.trees", "num.threads")] <- list(60, 1)

keep <- function(name, forest, at = features) {
  saveRDS(forest, paste0(name, ".rds"))
  values <- sort(forest$forest$class.values)
  is_vote <- forest$treetype == "Classification"
  predicted <- predict(forest, at, predict.all = is_vote, num.threads = 1)$predictions
  if (is_vote) {
    predicted <- sapply(values, function(value) rowMeans(predicted == value))
  } else if (length(values) && is.null(forest$forest$levels)) {
    predicted <- predicted[, order(forest$forest$class.values)]
  }
  writeBin(as.double(t(predicted)), paste0(name, ".predicted"))
  if (!is_vote) writeBin(as.double(t(forest$predictions)), paste0(name, ".oob"))
  invisible(forest)
}

plain <- keep("plain", ranger(y ~ ., dy))
keep("order", ranger(y ~ ., dy, respect.unordered.factors = TRUE))
keep("partition", ranger(x = features, y = d$y, respect.unordered.factors = "partition"))
keep("extra", ranger(y ~ ., dy, splitrule = "extratrees", num.random.splits = 3))
keep("maxstat", ranger(y ~ ., dy, splitrule = "maxstat", alpha = 0.9, minprop = 0.2))
keep("settings", ranger(
  dependent.variable.name = "y", data = dy, mtry = 1, min.node.size = 9, max.depth = 3,
  replace = FALSE, sample.fraction = 0.45, always.split.variables = "z"
))
keep("weighted", ranger(
  y ~ ., dy,
  case.weights = d$w, split.select.weights = c(1, 0.1, 1, 0.1, 0.1, 0.1)
))
keep("votes", ranger(kind ~ ., dk, class.weights = c(large = 9, b = 1, c = 1, small = 2)))
keep("shares", ranger(kind ~ ., dk, probability = TRUE, respect.unordered.factors = "order"))
keep("balanced", ranger(kind ~ ., droplevels(dk, except = 3), sample.fraction = c(0.1, 0.15, 0.2)))
keep("logical", ranger(high ~ ., with_("high"), probability = TRUE))
keep("bits", ranger(bit ~ ., with_("bit"), classification = TRUE, oob.error = FALSE))
keep("counted_votes", ranger(kind ~ ., dk, keep.inbag = TRUE))
keep("stumps", ranger(y ~ ., dy, max.depth = 1, mtry = 6))
counted <- keep("counted", ranger(y ~ ., dy, keep.inbag = TRUE, num.trees = 400))
each <- predict(counted, features, predict.all = TRUE, num.threads = 1)$predictions
writeBin(as.double(each), "counted.trees")

stumps <- ranger(y ~ word + z, dy, max.depth = 1, mtry = 1, sample.fraction = 0.5)
stumps$forest$covariate.levels <- NULL
saveRDS(stumps, "word_stumps.rds")
thin <- data.frame(place = factor(rep(1:30, 3)), y = d$y)
saveRDS(ranger(y ~ ., thin, respect.unordered.factors = "order"), "thin.rds")
saveRDS(ranger(y ~ ., dy, replace = FALSE, sample.fraction = 1), "whole.rds")

wrapped <- function(...) ranger(y ~ ., dy, ...)
keep("wrapped", wrapped(max.depth = 3, respect.unordered.factors = "order"))
keep("wrapped_weights", wrapped(case.weights = d$w, keep.inbag = TRUE))
hide <- function(name, ...) keep(paste0("hidden_", name), wrapped(..., keep.inbag = TRUE))
draws <- function(draw) replicate(60, tabulate(draw(), n), simplify = FALSE)
resampled <- function(groups) unlist(sample(groups, replace = TRUE))
hide("clusters", inbag = draws(function() resampled(split(1:n, 1:30))))
hide("uneven_clusters", inbag = draws(function() resampled(split(1:n, round(10 * d$z)))))
hide("strata", inbag = draws(function() unlist(lapply(split(1:n, d$flag), resampled))))
hide("holdout", case.weights = rep(0:1, 45), holdout = TRUE)
hide("halves", inbag = draws(function() sample(n, 45)))
by_class <- function(...) ranger(kind ~ ., droplevels(dk, except = 3), keep.inbag = TRUE, ...)
keep("hidden_classes", by_class(sample.fraction = c(0.1, 0.15, 0.2)))
# Without replacement, ranger gives classes of one size the same shuffle.
paired <- function(...) ranger(x = features, y = gl(2, 45), keep.inbag = TRUE, ...)
saveRDS(paired(replace = FALSE, sample.fraction = c(0.2, 0.2), num.trees = 200), "paired.rds")
shallow <- function(...) ranger(y ~ z, dy, max.depth = 1, num.trees = 500, ...)
saveRDS(shallow(sample.fraction = 0.5), "hidden_fraction.rds")
held <- function(response, ...) {
  formula <- reformulate(c("x", "z"), response)
  forest <- ranger(formula, d, ...)
  # ranger keeps this name only from 0.16.
  forest$dependent.variable.name <- NULL
  keep(paste0("held_", response), forest)
}
held("count")
held("kind")
held("high", probability = TRUE)
# Before 0.15, ranger grew these trees whatever min.bucket was.
ignored <- ranger(x = features, y = d$y)
ignored$call$min.bucket <- 3
saveRDS(ignored, "ignored_bucket.rds")
unkept <- keep("unkept", ranger(y ~ x + z + site, droplevels(d)), droplevels(d))
unkept$forest$covariate.levels <- NULL
saveRDS(unkept, "unkept.rds")
share <- 0.3
keep("lost", ranger(y ~ ., dy, sample.fraction = share))

# Before 0.11.5 the response, here the third column, was numbered with the features.
old <- keep("old", ranger(y ~ ., dy, respect.unordered.factors = "partition"))
old$forest$dependent.varID <- 2
old$forest$split.varIDs <- lapply(old$forest$split.varIDs, function(id) id + (id >= 2))
old$forest$is.ordered <- append(old$forest$is.ordered, TRUE, 2)
old$forest$child.nodeIDs <- lapply(old$forest$child.nodeIDs, `[`, 1:2)
old$forest$covariate.levels <- NULL
saveRDS(old, "old.rds")

keep("holdout", ranger(y ~ ., dy, case.weights = rep(0:1, 45), holdout = TRUE, keep.inbag = TRUE))
keep("inbag", ranger(y ~ ., dy, inbag = replicate(60, rpois(n, 1), FALSE), keep.inbag = TRUE))
keep("regularization", ranger(y ~ ., dy, regularization.factor = 0.5, keep.inbag = TRUE))
keep("deforest", deforest(counted, 1:350, warn = FALSE))
saveRDS(ranger(y ~ ., dy, write.forest = FALSE), "write.forest.rds")
saveRDS(ranger(y ~ ., dy, importance = "impurity_corrected"), "impurity_corrected.rds")
saveRDS(ranger(x = features, y = cbind(d$w, d$bit), num.trees = 2), "survival.rds")

if (packageVersion("ranger") >= "0.17") {
  partial <- dy
  partial$x[d$y > 2.5] <- NA
  partial$site[1:9] <- NA
  saveRDS(partial, "partial.rds")
  keep("missing", ranger(y ~ ., partial, respect.unordered.factors = "order"), partial)
  keep("poisson", ranger(count ~ ., with_("count"), splitrule = "poisson", poisson.tau = 2))
  keep("bucket", ranger(kind ~ ., dk, min.bucket = 4, probability = TRUE, node.stats = TRUE))
  shrunk <- ranger(y ~ ., dy, node.stats = TRUE)
  hshrink(shrunk, 0.01)
  saveRDS(shrunk, "hshrink.rds")
}
