# A checksum of the last bits of some fixed trees. Builds of a package that round differently have
# different checksums, and can choose differently between equally good splits.
build_mark <- function(package) {
  RNGkind("Mersenne-Twister", "Inversion", "Rejection")
  set.seed(1L)
  row <- seq_len(90L)
  x <- data.frame(x1 = (row * 37L) %% 101L / 7, x2 = row %% 4L, x3 = factor((row * 5L) %% 7L))
  y <- x$x1 + x$x2 / 3 + (row^3 * 17) %% 103 / 13
  numbers <- if (package == "rpart") {
    fit <- rpart::rpart(y ~ ., cbind(x, y), minsplit = 3L, cp = 0, xval = 0L)
    c(fit$frame$dev, fit$frame$yval, fit$splits[, "improve"])
  } else {
    fit <- randomForest::randomForest(x, y, ntree = 20L, nodesize = 2L)
    stats::predict(fit, x, predict.all = TRUE)$individual
  }
  bytes <- as.double(writeBin(as.double(numbers), raw(), endian = "little"))
  sprintf("b%.0f", sum(bytes * seq_along(bytes)))
}
