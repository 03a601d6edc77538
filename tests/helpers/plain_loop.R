# Usage: Rscript plain_loop.R FOLDER ...
# Each folder's code.txt has three lines of R: the call, the data and the points. A frame
# given as NULL is read from the files that plain_r.py wrote. Its last column is y.
# If there is a weights.bin, the call can use `w`, the weights of the rows of `d`.
suppressMessages(library(rpart))
suppressMessages(library(randomForest))

read_frame <- function(name) {
  kinds <- read.table(paste0(name, ".txt"), col.names = c("kind", "levels"))
  path <- paste0(name, ".bin")
  values <- readBin(path, "double", file.size(path) / 8)
  values[is.na(values)] <- NA
  frame <- as.data.frame(matrix(values, ncol = nrow(kinds)))
  for (j in seq_along(frame)) {
    all_levels <- seq_len(kinds$levels[j])
    frame[[j]] <- switch(kinds$kind[j],
      numeric = frame[[j]],
      logical = as.logical(frame[[j]]),
      factor = factor(frame[[j]], all_levels),
      ordered = ordered(frame[[j]], all_levels)
    )
  }
  frame
}

# Each point's probability of every class in turn. Neither package takes an empty class.
predict_classes <- function(call, d, w, points, seed) {
  chances <- matrix(0, nlevels(d$y), nrow(points), dimnames = list(levels(d$y)))
  # rpart drops the rows that have no feature, unless they have weights.
  if (is.null(w)) d <- d[rowSums(is.na(d)) < ncol(d) - 1, ]
  d$y <- droplevels(d$y)
  if (nlevels(d$y) == 1 || (call[[1]] == "randomForest" && would_hang(d))) {
    counts <- table(d$y)
    commonest <- names(counts)[counts == max(counts)]
    chances[commonest[seed %% length(commonest) + 1], ] <- 1
  } else {
    fit <- suppressWarnings(eval(call, list(d = d, w = w)))
    chances[levels(d$y), ] <- t(predict(fit, points, type = "prob"))
  }
  chances
}

# randomForest draws again until it can split the root.
would_hang <- function(d) {
  all(sapply(d[names(d) != "y"], function(x) {
    if (nlevels(d$y) == 2 && nlevels(x) > 10 && !is.ordered(x)) {
      x <- proportions(table(droplevels(x), d$y), 1)[, 1]
    }
    length(unique(x)) == 1
  }))
}

for (folder in commandArgs(trailingOnly = TRUE)) {
  setwd(folder)
  code <- lapply(readLines("code.txt"), str2lang)
  data <- eval(code[[2]])
  if (is.null(data)) {
    data <- read_frame("data")
    names(data)[ncol(data)] <- "y"
  }
  points <- eval(code[[3]])
  if (is.null(points)) points <- read_frame("points")

  weights <- if (file.exists("weights.bin")) readBin("weights.bin", "double", nrow(data))

  trees <- as.matrix(read.table("trees.txt"))
  predictions <- apply(trees, 1, function(tree) {
    d <- data[tree[-1], ]
    w <- weights[tree[-1]]
    set.seed(tree[1])
    if (is.factor(d$y)) {
      return(predict_classes(code[[1]], d, w, points, tree[1]))
    }
    predict(suppressWarnings(eval(code[[1]], list(d = d, w = w))), points)
  })
  writeBin(as.double(predictions), "predictions.bin")
}
