# The paper's test: mu' Sigma^-1 mu against chi-squared, on the rank of Sigma.
test <- function(mu, sigma) {
  parts <- eigen(cov2cor(sigma), symmetric = TRUE)
  kept <- parts$values > 1e-10 * parts$values[1]
  statistic <- sum(crossprod(parts$vectors, mu / sqrt(diag(sigma)))[kept]^2 / parts$values[kept])
  c(statistic, sum(kept), pchisq(statistic, sum(kept), lower.tail = FALSE))
}
