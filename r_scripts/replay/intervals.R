h <- grow_all()
is_clipped <- settings$is_probability && settings$n_stages > 1
clip <- function(p) if (is_clipped) pmin(pmax(p, 0), 1) else p
# Treating the residuals as fixed overstates the variance of s stages about s times. The factor 2/s
# corrects that, and keeps a twofold margin.
narrowing <- min(1, 2 / settings$n_stages)

predicted <- clip(attr(h, "at_points"))
if (any(!is.na(point_facts$sampled_row))) {
  as_sample <- influence_as_sample(predicted) / sqrt(narrowing)
}

# Subtract the first tree's predictions, so that a large offset in y costs no precision.
found <- moments(sweep(h, 2, h[1, ]), function(v) diag(pmax(diag(v), 0), nrow(v)))
estimate <- if (is_clipped) cell_means(predicted) else h[1, ] + found$mean
variance <- diag(found$sigma) * (varies(h) | colSums(as_sample != 0) > 0)

# The quantile is normal, unless the variance rests on few seeds, events, groups or influential
# rows.
rests_on_few <- any(settings$is_probability, has_groups, has_weights, settings$with_replacement) &&
  !is.null(found$var_of_var_from_units)
var_of_var <- if (rests_on_few) pmin(found$var_of_var_from_units, variance^2) else 0
if (!is.null(found$var_of_var_from_seeds)) var_of_var <- var_of_var + found$var_of_var_from_seeds
df <- limited(ifelse(variance > 0, 2 * variance^2 / var_of_var, Inf))
variance <- widened(variance, found) * (variance > 0) * narrowing
multiple <- qt((1 + settings$confidence_level) / 2, df)
margin <- multiple * sqrt(variance)
end <- function(side) {
  ends <- estimate + side * margin
  inside <- settings$scale != "identity" & variance > 0
  p <- estimate[inside]
  relative <- margin[inside] / (p * (1 - p))
  if (settings$scale == "score") {
    # Wilson's interval, which reaches at least as far as for no event in any unit.
    pull <- margin[inside] * relative
    ends[inside] <- (p + pull / 2 + side * sqrt(margin[inside]^2 + pull^2 / 4)) / (1 + pull)
    unseen <- multiple^2 / (min(max(unit_of_row), n_effective) + multiple^2)
    ends <- if (side > 0) pmax(ends, unseen) else pmin(ends, 1 - unseen)
  } else {
    ends[inside] <- plogis(qlogis(p) + side * relative)
  }
  clip(ends)
}

check(
  data.frame(mean = estimate, std_error = sqrt(variance), lower = end(-1), upper = end(1)),
  tolerance = matrix(1e-8 * sqrt(variance) + settings$rounding, ncol(h), 4)
)
