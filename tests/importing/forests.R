# Saves forests of every kind in the working folder, each with R's own predictions.
suppressMessages(library(randomForest))
set.seed(1)
n <- 90
d <- data.frame(
  x = exp(rnorm(n)),
  z = rnorm(n),
  site = factor(sample(c("b", "a", "C"), n, TRUE), c("b", "unused", "C", "a")),
  grade = ordered(sample(c("low", "mid", "high"), n, TRUE), c("low", "mid", "high")),
  flag = runif(n) < 0.5
)
d$y <- log(d$x) + 2 * (d$site == "a") + as.integer(d$grade) + rnorm(n)
d$kind <- cut(d$y, 3, c("small", "medium", "large"))
d$gappy <- replace(d$z, c(3, 40), NA)
saveRDS(d, "data.rds")
features <- d[1:5]

keep <- function(name, forest, at = features) {
  saveRDS(forest, paste0(name, ".rds"))
  if (is.null(forest$forest) || forest$type == "unsupervised") {
    return()
  }
  is_regression <- forest$type == "regression"
  predicted <- predict(forest, at, type = if (is_regression) "response" else "prob")
  writeBin(as.double(t(predicted)), paste0(name, ".predicted"))
  out_of_bag <- if (is_regression) forest$predicted else forest$votes
  writeBin(as.double(t(out_of_bag)), paste0(name, ".oob"))
  if (!is.null(forest$inbag)) writeBin(as.double(forest$inbag), paste0(name, ".inbag"))
  each <- predict(forest, at[1:4, ], predict.all = TRUE)$individual
  if (is_regression) writeBin(as.double(each), paste0(name, ".trees"))
}
of_y <- y ~ x + z + site + grade + flag
of_kind <- update(of_y, kind ~ .)

keep("regression", randomForest(of_y, d, ntree = 400, keep.inbag = TRUE))
halves <- randomForest(of_y, d, ntree = 400, keep.inbag = TRUE, replace = FALSE, sampsize = 30)
keep("halves", halves)
keep("settings", randomForest(
  features, d$y,
  ntree = 60, keep.inbag = TRUE, mtry = 3, nodesize = 9, maxnodes = 7, sampsize = 50
))
keep("classes", randomForest(of_kind, d, ntree = 60, keep.inbag = TRUE, importance = TRUE))
keep("counted", randomForest(features, d$kind, ntree = 60, keep.inbag = TRUE, norm.votes = FALSE))
dropped <- randomForest(y ~ gappy + x, d, ntree = 60, keep.inbag = TRUE, na.action = na.omit)
keep("dropped", dropped, na.omit(d))
keep("no_forest", randomForest(of_y, d, ntree = 5, keep.forest = FALSE))
keep("unsupervised", randomForest(features[1:2], ntree = 5))
keep("corr_bias", randomForest(of_y, d, ntree = 30, corr.bias = TRUE))
leaf_size <- 20
keep("expression", randomForest(of_y, d, ntree = 60, keep.inbag = TRUE, nodesize = leaf_size))
for (response in c("y", "kind")) {
  part <- function() randomForest(features, d[[response]], ntree = 30, keep.inbag = TRUE)
  keep(paste0("combined_", response), combine(part(), part()))
}
keep("logged", randomForest(log(x) ~ z + site, d, ntree = 60, keep.inbag = TRUE))
terms <- data.frame("log(x)" = log(d$x), z = d$z, check.names = FALSE)
keep("terms", randomForest(terms, d$y, ntree = 60, keep.inbag = TRUE), terms)

# R's own trees show that it rounds mtry, and truncates the other counts.
grown <- function(formula, ...) {
  set.seed(2)
  do.call(randomForest, list(formula, quote(d), ntree = 30, ...))
}
fractions <- grown(of_y, mtry = 2.6, nodesize = 7.9, maxnodes = 9.5, sampsize = 50.9)
whole <- grown(of_y, mtry = 3, nodesize = 7, maxnodes = 9, sampsize = 50)
stopifnot(identical(fractions$predicted, whole$predicted))
keep("fractions", fractions)
keep("no_limits", grown(of_y, nodesize = 0, maxnodes = Inf))
keep("fractions_by_class", grown(of_kind, sampsize = c(small = 4.5, medium = 9.5, large = 6)))
cased <- data.frame(x = d$x, X = d$z)
keep("cased", randomForest(cased, d$y, ntree = 30), cased)

d$dose <- ordered(c(4, 6, 8)[d$grade])
d$low <- factor(as.integer(d$y > 3))
keep("ranks", randomForest(y ~ dose + x, d, ntree = 30), d)
keep("digits", randomForest(low ~ x + z, d, ntree = 30, keep.inbag = TRUE))
keep("short", randomForest(of_y, d, ntree = 30, maxnode = 4, node = 20))
keep("most", randomForest(of_y, d, ntree = 30, keep.inbag = TRUE, replace = FALSE))
keep("copies", combine(halves, halves))
stray <- readRDS("combined_y.rds")
stray$forest$xbestsplit[1, 1] <- 0
saveRDS(stray, "stray.rds")

# caret keeps the forest under this name, in a list of this class.
forest <- readRDS("regression.rds")
saveRDS(structure(list(finalModel = forest), class = "train"), "caret.rds")
saveRDS(structure(list(finalModel = forest, preProcess = list()), class = "train"), "scaled.rds")
baked <- list(finalModel = forest, recipe = list(steps = list("a step")))
saveRDS(structure(baked, class = "train"), "recipe.rds")
balanced <- list(finalModel = forest, control = list(sampling = list(name = "up")))
saveRDS(structure(balanced, class = "train"), "balanced.rds")
# Given a formula, caret grows the forest on a matrix, and keeps what it knows of the frame itself.
frame <- model.frame(z ~ gappy + site, d, na.action = na.omit)
x <- model.matrix(terms(frame), frame)[, -1]
y <- model.response(frame)
inner <- randomForest(x, y, ntree = 30, keep.inbag = TRUE)
fit <- list(finalModel = inner, terms = terms(frame), na.action = attr(frame, "na.action"))
saveRDS(structure(fit, class = "train"), "caret_formula.rds")
writeBin(unname(inner$predicted), "caret_formula.oob")
save(forest, d, file = "workspace.rda")
other <- forest
save(forest, other, file = "two.rda")
