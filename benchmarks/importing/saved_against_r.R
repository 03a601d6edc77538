# Saves random forests or trees in the working folder, each with its table and R's own predictions.
# The arguments are the package, a seed, and the first and last numbers of the cases.
given <- commandArgs(TRUE)
package <- given[1L]
suppressMessages(library(package, character.only = TRUE))
options(warn = -1)

pick <- function(...) list(...)[[sample.int(nargs(), 1L)]]
maybe <- function(value, chance = 0.25) if (runif(1L) < chance) value
has <- function(version) packageVersion(package) >= version

random_column <- function(n) {
  levels <- sample(c("a", "B", "c d", "10", "2", "_e", "Z", "ab"), pick(2L, 3L, 5L, 7L))
  text <- sample(levels, n, TRUE, seq_along(levels))
  switch(sample.int(9L, 1L),
    rnorm(n),
    rexp(n) * 10^pick(-6, 0, 7),
    round(rnorm(n), 1L),
    sample(0:pick(1L, 4L), n, TRUE),
    factor(text, append(levels, maybe("unused"), 1L)),
    ordered(text, append(levels, maybe("unused"), 1L)),
    factor(sample(c(5, 10, 20, 40), n, TRUE)),
    text,
    runif(n) < 0.4
  )
}

random_response <- function(x, kind) {
  parts <- lapply(x, function(column) sin(2 * rank(as.character(column)) / length(column) * pi))
  y <- Reduce(`+`, parts[seq_len(min(length(x), 2L))]) + rnorm(nrow(x), sd = 0.7)
  classes <- sample(c("yes", "No", "maybe", "3"), pick(2L, 2L, 3L, 4L))
  switch(kind,
    number = pick(y, round(y), 1e3 + y, as.numeric(y > 0)),
    classes = factor(classes[ceiling(rank(y)^2 / length(y)^2 * length(classes))], sample(classes)),
    flags = if (has("0.13")) pick(y > 0, as.numeric(y > 0)) else as.numeric(y > 0)
  )
}

random_forest_arguments <- function(d, p) {
  k <- nlevels(d$y)
  replace <- runif(1L) < 0.7
  sizes <- function(by) as.vector(pmax(table(by) %/% sample(2:3, length(table(by)), TRUE), 1))
  draws <- pick(
    list(), list(), list(sampsize = nrow(d) %/% 3), list(weights = quote(d$w)),
    list(subset = quote(d$is_kept)), if (k) list(sampsize = sizes(d$y)),
    if (k) list(strata = quote(d$stratum), sampsize = sizes(d$stratum))
  )
  c(draws, list(
    ntree = pick(7, 30, 60), replace = replace, mtry = maybe(sample.int(p, 1L)),
    nodesize = maybe(pick(1, 3, 12)), maxnodes = maybe(pick(2, 5, 9)), keep.inbag = maybe(TRUE),
    classwt = if (k) maybe(runif(k, 0.2)), cutoff = if (k) maybe(runif(k, 0.2) / k),
    norm.votes = maybe(FALSE, 0.1), importance = maybe(TRUE, 0.1)
  ))
}

ranger_splits <- function(d, kind) {
  k <- nlevels(d$y)
  rules <- c(
    "extratrees", if (kind == "number") "maxstat" else if (k == 2L && has("0.13")) "hellinger",
    if (kind == "number" && min(d$y) >= 0 && has("0.17")) "poisson"
  )
  rule <- if (!anyNA(d)) maybe(sample(rules, 1L), 0.35)
  can_partition <- !anyNA(d) && !isTRUE(rule %in% c("maxstat", "poisson"))
  list(
    splitrule = rule,
    respect.unordered.factors = pick(NULL, "ignore", "order", TRUE, if (can_partition) "partition")
  )
}

ranger_arguments <- function(d, p, kind) {
  k <- nlevels(d$y)
  draws <- pick(
    list(), list(), list(sample.fraction = pick(0.3, 0.5)), list(case.weights = quote(d$w)),
    if (k && has("0.13")) list(sample.fraction = tabulate(d$y) / nrow(d) * runif(k, 0.5, 0.8))
  )
  by_feature <- pick(
    list(), list(), list(mtry = sample.int(p, 1L)), list(split.select.weights = runif(p, 0.1)),
    if (p > 2L) list(always.split.variables = paste0("x", sample.int(p, 1L)))
  )
  c(draws, by_feature, ranger_splits(d, kind), list(
    num.trees = pick(7, 30, 60), replace = runif(1L) < 0.7, num.threads = 1, verbose = FALSE,
    probability = if (kind != "number") maybe(TRUE, 0.5),
    classification = if (kind == "flags") TRUE,
    min.node.size = maybe(pick(1, 3, 12)), class.weights = if (k) maybe(runif(k, 0.2)),
    max.depth = maybe(pick(1, 2, 4)), keep.inbag = maybe(TRUE), min.bucket = maybe(3),
    node.stats = maybe(TRUE, 0.1), oob.error = maybe(FALSE, 0.1),
    importance = maybe("permutation", 0.1)
  ))
}

rpart_control <- function() {
  given <- list(
    minsplit = maybe(pick(2, 5, 12), 0.6), minbucket = maybe(pick(1, 4)),
    cp = maybe(pick(0, 0.001, 0.05), 0.6), maxdepth = maybe(pick(1, 3)), xval = pick(0, 3),
    maxsurrogate = maybe(pick(0, 1)), usesurrogate = maybe(pick(0, 1)), surrogatestyle = maybe(1)
  )
  as.call(c(quote(rpart::rpart.control), Filter(Negate(is.null), given)))
}

rpart_arguments <- function(d, p) {
  k <- nlevels(d$y)
  parms <- if (k) list(
    prior = maybe(tabulate(c(seq_len(k), sample.int(k, 16L - k, TRUE))) / 16),
    split = maybe("information"),
    loss = maybe(matrix(runif(k^2, 0.5, 4), k) * (1 - diag(k)))
  )
  parms <- Filter(Negate(is.null), parms)
  list(
    control = rpart_control(), parms = if (length(parms)) parms, weights = maybe(quote(w)),
    subset = maybe(quote(is_kept), 0.15), cost = maybe(runif(p, 0.5, 2)), y = maybe(FALSE, 0.1),
    model = maybe(TRUE, 0.1)
  )
}

tree_call <- function(d, features) {
  arguments <- if (package == "rpart") {
    rpart_arguments(d, length(features))
  } else {
    c(pick(list(), list(coob = TRUE), list(keepX = FALSE)), list(
      nbagg = pick(11, 25), control = maybe(rpart_control(), 0.6), ns = maybe(nrow(d) %/% 2L)
    ))
  }
  grow <- as.name(if (package == "rpart") "rpart" else "bagging")
  call <- as.call(c(grow, reformulate(features, "y"), quote(d), Filter(Negate(is.null), arguments)))
  if (package == "rpart" && runif(1L) < 0.3) call("prune", call, pick(0.02, 0.06)) else call
}

random_call <- function(d, features, kind) {
  if (package %in% c("rpart", "ipred")) {
    return(tree_call(d, features))
  }
  formula <- list(call("~", quote(y), reformulate(features)[[2L]]), data = quote(d))
  by_matrix <- list(x = bquote(d[.(features)]), y = quote(d$y))
  if (package == "ranger") {
    arguments <- ranger_arguments(d, length(features), kind)
    arguments <- arguments[names(arguments) %in% names(formals(ranger))]
    by_name <- list(dependent.variable.name = "y", data = bquote(d[.(sample(c(features, "y")))]))
    data <- pick(formula, by_name, if (has("0.13")) by_matrix else formula)
  } else {
    arguments <- random_forest_arguments(d, length(features))
    data <- if (is.null(arguments$subset)) pick(formula, by_matrix) else formula
  }
  as.call(c(as.name(package), data, Filter(Negate(is.null), arguments)))
}

# Rows by classes, in the order of the response's levels.
predictions <- function(forest, points) {
  if (package %in% c("rpart", "ipred")) {
    return(if (is.factor(d$y)) predict(forest, points, type = "prob") else predict(forest, points))
  }
  if (package == "randomForest") {
    return(predict(forest, points, if (forest$type == "regression") "response" else "prob"))
  }
  is_vote <- forest$treetype == "Classification"
  found <- predict(forest, points, predict.all = is_vote, num.threads = 1)$predictions
  values <- forest$forest$class.values
  if (is_vote) {
    return(sapply(sort(values), function(value) rowMeans(found == value)))
  }
  if (length(values) && is.null(forest$forest$levels)) found[, order(values)] else found
}

random_table <- function(n, features, kind) {
  d <- data.frame(row.names = seq_len(n))
  for (name in features) d[[name]] <- random_column(n)
  # ipred cannot predict from text that one of its trees did not see.
  if (package == "ipred") d[] <- lapply(d, function(v) if (is.character(v)) factor(v) else v)
  d$y <- random_response(d, kind)
  takes_missing <- switch(package, randomForest = FALSE, ranger = has("0.17"), TRUE)
  if (takes_missing && runif(1L) < 0.25) {
    for (name in sample(features, 2L, TRUE)) d[[name]][sample.int(n, n %/% 6L)] <- NA
  }
  d$w <- runif(n, 0.2, 3)
  d$stratum <- factor(sample(rep_len(c("q", "p", "r"), n)), c("r", "p", "q"))
  d$is_kept <- runif(n) < 0.8
  d
}

for (case in as.integer(given[3L]):as.integer(given[4L])) {
  set.seed(as.integer(given[2L]) * 1e6 + case)
  features <- paste0("x", seq_len(pick(1L, 2L, 4L, 7L)))
  kind <- pick("number", "classes", if (package == "ranger") pick("classes", "flags") else "number")
  d <- random_table(pick(25L, 40L, 80L, 80L, 300L), features, kind)
  call <- random_call(d, features, kind)
  forest <- eval(call)

  # R codes text by the values that it is given, so the new rows go with all of the forest's own.
  own <- d[if ("is_kept" %in% all.names(call)) d$is_kept else TRUE, features, drop = FALSE]
  new <- own
  new[] <- lapply(own, function(column) {
    mixed <- sample(column)
    if (is.double(column)) pick(mixed * 1.1, (mixed + column) / 2) else mixed
  })
  points <- rbind(own, new, make.row.names = FALSE)
  # ipred drops a row that has no feature at all, which shifts its predictions for the others.
  if (package == "ipred") points <- points[rowSums(!is.na(points)) > 0L, , drop = FALSE]
  saveRDS(d, paste0(case, "-data.rds"))
  saveRDS(points, paste0(case, "-points.rds"))
  saveRDS(forest, paste0(case, ".rds"))
  writeBin(as.double(t(predictions(forest, points))), paste0(case, ".predicted"))
  writeLines(paste(trimws(deparse(call)), collapse = " "), paste0(case, ".call"))
}
