h <- grow_all()
# Measured from the first tree, so that a large offset in y costs no precision.
found <- moments(sweep(h, 2, h[1, ]), function(v) diag(pmax(diag(v), 0), nrow(v)))
estimate <- h[1, ] + found$mean
variance <- diag(found$sigma) * varies(h)

# The quantile is normal, unless the variance rests on few seeds or few events.
is_logit <- settings$scale == "logit"
doubt <- if (is_logit) pmin(found$doubt_from_rows, variance^2) else 0
if (!is.null(found$doubt_from_seeds)) doubt <- doubt + found$doubt_from_seeds
df <- ifelse(variance > 0, 2 * variance^2 / doubt, Inf)
margin <- qt((1 + settings$confidence_level) / 2, df) * sqrt(variance)
end <- function(side) {
  ends <- estimate + side * margin
  inside <- is_logit & variance > 0
  p <- estimate[inside]
  ends[inside] <- plogis(qlogis(p) + side * margin[inside] / (p * (1 - p)))
  ends
}

check(
  data.frame(mean = estimate, std_error = sqrt(variance), lower = end(-1), upper = end(1)),
  tolerance = matrix(1e-8 * sqrt(variance) + settings$rounding, ncol(h), 4)
)
