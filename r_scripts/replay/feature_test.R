tested <- features$column[features$tested]
other <- training
if (settings$against == "reduced") {
  other[tested] <- NULL
} else {
  other[tested] <- training[read("permutation")$from_row, tested]
}
h <- grow_all(training) - grow_all(other)
h[abs(h) <= settings$rounding] <- 0

found <- moments(h, function(v) {
  parts <- eigen(v, symmetric = TRUE)
  parts$vectors %*% (pmax(parts$values, 0) * t(parts$vectors))
})
std_error <- sqrt(pmax(diag(found$sigma), 0))
used <- varies(h) & std_error > 0
outcome <- c(0, 0, 1)
if (any(used)) outcome <- test(found$mean[used], found$sigma[used, used, drop = FALSE])

slack <- 1e-8 * max(std_error) + settings$rounding
check(
  data.frame(
    difference = found$mean, std_error = std_error,
    statistic = outcome[1], df = outcome[2], pvalue = outcome[3]
  ),
  tolerance = cbind(rep(slack, ncol(h)), slack, 1e-6 * outcome[1], 0, 1e-4 * outcome[3] + 1e-300)
)
