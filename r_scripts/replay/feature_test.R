tested <- features$column[features$tested]
if (settings$against == "permuted") donors <- read_lines("donors")
# Drop the tested features, or take their values from each row's donor in the permutation.
alter <- function(subsample, tree) {
  subsample[tested] <- if (settings$against == "permuted") {
    training[donors[[tree]], tested, drop = FALSE]
  }
  subsample
}
altered_rows <- training
if ("donor" %in% names(row_facts)) altered_rows[tested] <- training[row_facts$donor, tested]
h <- grow_all() - grow_all(alter, altered_rows, "altered_residual")
h[abs(h) <= settings$rounding] <- 0

found <- moments(h, function(v) {
  parts <- eigen(v, symmetric = TRUE)
  vectors <- parts$vectors * (rowSums(v != 0) > 0)
  vectors %*% (pmax(parts$values, 0) * t(vectors))
})
std_error <- sqrt(pmax(diag(found$sigma), 0))
used <- varies(h) & std_error > 0
outcome <- c(0, 0, 1)
if (any(used)) outcome <- test(found$mean[used], found$sigma[used, used, drop = FALSE])

# The tolerances allow for R and Python rounding differently.
slack <- 1e-8 * max(std_error) + settings$rounding
check(
  data.frame(
    difference = found$mean, std_error = std_error,
    statistic = outcome[1], df = outcome[2], pvalue = outcome[3]
  ),
  tolerance = cbind(rep(slack, ncol(h)), slack, 1e-6 * outcome[1], 0, 1e-4 * outcome[3] + 1e-300)
)
