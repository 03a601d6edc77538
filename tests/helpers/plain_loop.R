# Usage: Rscript plain_loop.R CALL DATA POINTS, each R code. A frame given as
# NULL is read from the files that plain_r.py wrote. Its last column is y.
suppressMessages(library(rpart))
suppressMessages(library(randomForest))
arguments <- lapply(commandArgs(trailingOnly = TRUE), str2lang)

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

data <- eval(arguments[[2]])
if (is.null(data)) {
  data <- read_frame("data")
  names(data)[ncol(data)] <- "y"
}
points <- eval(arguments[[3]])
if (is.null(points)) points <- read_frame("points")

trees <- as.matrix(read.table("trees.txt"))
predictions <- apply(trees, 1, function(tree) {
  d <- data[tree[-1], ]
  set.seed(tree[1])
  predict(suppressWarnings(eval(arguments[[1]], list(d = d))), points)
})
writeBin(as.double(predictions), "predictions.bin")
