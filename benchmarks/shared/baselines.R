# What rinfer is timed against. Usage: Rscript baselines.R TASK FOLDER K N_TREES
# It prints the seconds that the task took, leaving out R's start and the reading.
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]
k <- as.integer(arguments[3])
n_trees <- as.integer(arguments[4])

read_frame <- function(name) {
  path <- file.path(folder, name)
  columns <- read.csv(paste0(path, ".csv"))
  values <- readBin(path, "double", file.size(path) / 8)
  values[is.na(values)] <- NA
  frame <- setNames(as.data.frame(matrix(values, ncol = nrow(columns))), columns$name)
  for (j in which(columns$levels > 0)) frame[[j]] <- factor(frame[[j]], seq_len(columns$levels[j]))
  frame
}
data <- read_frame("data")
points <- read_frame("points")

seconds <- function(work) {
  started <- Sys.time()
  force(work)
  as.double(Sys.time() - started, units = "secs")
}

plain_loop <- function(grow) {
  one_tree <- function() {
    tree <- grow(data[sample(nrow(data), k), ])
    if (is.factor(data$y)) c(predict(tree, points, type = "prob")) else predict(tree, points)
  }
  # The first trees load the package and compile the loop.
  replicate(3, one_tree())
  seconds(rowMeans(replicate(n_trees, one_tree())))
}

# rpart's fitting routine on subsamples that were gathered beforehand.
compiled_fit <- function() {
  routine <- get("C_rpart", asNamespace("rpart"))
  rows <- replicate(n_trees, sample(nrow(data), k), simplify = FALSE)
  features <- as.matrix(data[names(points)])
  xs <- lapply(rows, function(r) features[r, ])
  ys <- lapply(rows, function(r) data$y[r])
  control <- unlist(rpart::rpart.control(minsplit = 3, xval = 0, maxcompete = 0, maxsurrogate = 0))
  continuous <- integer(ncol(points))
  weights <- rep(1, k)
  costs <- rep(1, ncol(points))
  fit_all <- compiler::cmpfun(function() {
    for (b in seq_len(n_trees)) {
      .Call(routine, continuous, 1L, control, 0, 0L, 0L, ys[[b]], xs[[b]], weights, 1L, costs)
    }
  })
  seconds(fit_all())
}

# Also writes each point's prediction and standard error.
ranger_intervals <- function(...) {
  loadNamespace("ranger")
  took <- seconds({
    forest <- ranger::ranger(
      y ~ ., data,
      num.trees = n_trees, keep.inbag = TRUE, oob.error = FALSE, num.threads = 1, ...
    )
    found <- suppressWarnings(predict(forest, points, type = "se", num.threads = 1))
  })
  writeBin(c(found$predictions, found$se), file.path(folder, "result"))
  took
}

set.seed(1)
cat(switch(arguments[1],
  rpart = plain_loop(function(d) rpart::rpart(y ~ ., d, minsplit = 3)),
  forest = plain_loop(function(d) {
    size <- if (is.factor(d$y)) 1 else 2
    randomForest::randomForest(y ~ ., d, ntree = 1, replace = FALSE, sampsize = k, nodesize = size)
  }),
  compiled = compiled_fit(),
  ranger = ranger_intervals(
    mtry = ncol(points), min.node.size = 2, replace = FALSE, sample.fraction = k / nrow(data)
  ),
  ranger_defaults = ranger_intervals()
))
