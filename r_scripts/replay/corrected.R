# Recompute a curve with the one-step correction: the trees' mean in each cell, plus a weighted sum
# of the out-of-bag residuals. basis.csv has the correction's columns at each row, and cells.csv
# has their means in each cell. They include the terms that rinfer selected for the adjustment.
#
# The cut-offs, caps and floors below repeat those of rinfer's Python code, and must equal them.
frames <- sapply(c("basis", "cells"), read, colClasses = "numeric", simplify = FALSE)
columns_of <- function(name, prefix) {
  frame <- frames[[name]]
  matrix(as.double(unlist(frame[startsWith(names(frame), prefix)])), nrow(frame))
}
others <- columns_of("basis", "other")
varied <- columns_of("basis", "varied")
base <- columns_of("basis", "base")
combination <- columns_of("cells", "cell")
n_values <- nrow(combination)
# The rows of basis.csv, which leaves out those with a missing value in a related feature.
used <- drop(columns_of("basis", "row"))
n_used <- length(used)
unit <- unit_of_row[used]
base <- matrix(base, n_used, n_values)
# Weighted least squares is the plain kind on rows that are scaled by the roots of their weights.
# Every root of a hat matrix below is for such rows.
w <- row_weights[used] / mean(row_weights[used])
root_w <- sqrt(w)
by_unit <- function(values) {
  totals <- matrix(0, max(unit_of_row), ncol(values))
  totals[sort(unique(unit)), ] <- rowsum(values, unit)
  totals
}
beyond_rounding <- function(values) values * (abs(values) > settings$rounding)

# The basis is fitted in three steps. First fit the constant or, as fixed effects, the
# factors that have very many levels.
indicators <- function(name) {
  outer(row_facts[used, name], unique(row_facts[used, name]), Vectorize(identical))
}
fixed <- do.call(cbind, lapply(features$column[features$fixed_effect], indicators))
if (is.null(fixed)) fixed <- matrix(1, n_used)
fixed <- sweep(root_w * fixed, 2, sqrt(colSums(w * fixed)), "/")
fixed_qr <- qr(fixed)
n_fixed <- ncol(fixed) - max(sum(features$fixed_effect) - 1, 0)

# Then fit the other features, by ridge regression if they have more columns than half of the rows.
others <- others[, apply(others, 2, function(v) diff(range(v)) > 0), drop = FALSE]
root <- others
if (ncol(others)) {
  parts <- svd(qr.resid(fixed_qr, root_w * scale(others) / sqrt(n_used - 1)))
  squares <- parts$d[parts$d > 1e-6 * max(parts$d, 1)]^2
  shares <- function(log_penalty) squares / (squares + exp(log_penalty))
  excess <- function(log_penalty) sum(shares(log_penalty)) - (n_used + 1 - n_fixed) / 2
  log_penalty <- if (excess(-Inf) > 0) uniroot(excess, c(-80, 80), tol = 1e-13)$root else -Inf
  root <- sweep(parts$u[, seq_along(squares), drop = FALSE], 2, sqrt(shares(log_penalty)), "*")
}
residuals_of_others <- function(values) {
  left <- qr.resid(fixed_qr, root_w * values)
  (left - root %*% crossprod(root, left)) / root_w
}

# Last come blocks of columns: the varied features; any subgroups, and the varied features within
# them; and, under a ridge penalty, the products that let an effect vary.
products <- function(first, second) {
  first[, rep(seq_len(ncol(first)), each = ncol(second)), drop = FALSE] *
    second[, rep(seq_len(ncol(second)), ncol(first)), drop = FALSE]
}
modifiers <- columns_of("basis", "modifier")
own <- columns_of("basis", "own")
blocks <- list(
  list(terms = varied, in_cells = columns_of("cells", "varied"), penalty = 0, fewest = 1e-6),
  list(terms = own, in_cells = columns_of("cells", "own"), penalty = 0, fewest = 0.1),
  list(
    terms = products(own, varied), penalty = 0, fewest = 0.1,
    in_cells = products(columns_of("cells", "own"), columns_of("cells", "varied"))
  ),
  list(
    terms = products(columns_of("basis", "line"), modifiers),
    in_cells = columns_of("cells", "penalised"), penalty = 10, fewest = 0
  )
)
blocks <- Filter(function(block) ncol(block$terms) > 0, blocks)
own_root <- level_root <- matrix(0, n_used, 0)
residuals_of <- function(values) {
  residuals_of_others(values) - own_root %*% crossprod(own_root, root_w * values) / root_w
}
weights <- base
undetermined <- matrix(0, n_values, 0)
for (place in seq_along(blocks)) {
  block <- blocks[[place]]
  left <- residuals_of(block$terms)
  gram <- eigen(crossprod(scale(block$terms, scale = FALSE), w * left), symmetric = TRUE)
  squares <- gram$values + block$penalty
  n_rows <- if (has_weights && !block$penalty) colSums((left %*% gram$vectors)^2) else squares
  is_seen <- n_rows > block$fewest & squares > 0
  to_root <- sweep(gram$vectors[, is_seen, drop = FALSE], 2, sqrt(squares[is_seen]), "/")
  lacking <- block$in_cells - crossprod(weights, block$terms)
  weights <- weights + tcrossprod(w * left %*% to_root, lacking %*% to_root)
  undetermined <- cbind(undetermined, lacking %*% gram$vectors[, !is_seen, drop = FALSE])
  own_root <- cbind(own_root, root_w * left %*% to_root)
  if (!block$penalty) level_root <- own_root
  blocks[[place]]$solver <- tcrossprod(to_root, w * left %*% to_root)
}

# Each point is predicted by the trees that lack the unit it was made from, and so is each row.
# With classes, every step is taken within each class.
in_cells <- seq_len(nrow(points) * width)
combination <- combination %x% diag(width)
of_each_class <- rep(seq_len(width), n_values)
points <- rbind(points, training[used, names(points), drop = FALSE])
h <- grow_all(keep = identity)
lacks <- t(apply(units, 1, function(held) !by_value(c(point_facts$unit, unit)) %in% held))
in_ensemble <- trees$part == "ensemble"
share_lacking <- colMeans(lacks[in_ensemble, ])
out_of_bag <- colMeans((h * lacks)[in_ensemble, ]) / share_lacking
predicted <- out_of_bag[in_cells]
at_rows <- matrix(out_of_bag[-in_cells], n_used, byrow = TRUE)
y <- matrix(observed(training$y[used]), n_used, byrow = TRUE)

# Where y does not confirm the trees' fit beyond the basis, a third of that fit is dropped. The
# rows' noise is the residual of y after the basis and the confirmed share.
beyond_basis <- residuals_of(scale(at_rows, scale = FALSE))
slope <- sum(w * beyond_basis * residuals_of(scale(y, scale = FALSE))) / sum(w * beyond_basis^2)
confirmed <- max(min(slope, 1, na.rm = TRUE), 0)
kept <- 1 - (1 - confirmed) / 3
residuals <- beyond_rounding(y - kept * at_rows)
errors <- left_out <- residuals_of(beyond_rounding(y - confirmed * at_rows))

# The sandwich variance uses each unit's residuals from a fit that leaves that unit out. Leverages
# are capped at 0.9, so that no residual is inflated more than tenfold.
whole_root <- cbind(fixed, root, own_root)
for (rows in split(seq_len(n_used), unit)) {
  hat <- eigen(tcrossprod(whole_root[rows, , drop = FALSE]), symmetric = TRUE)
  along <- crossprod(hat$vectors, root_w[rows] * errors[rows, , drop = FALSE])
  left_out[rows, ] <- hat$vectors %*% (along / (1 - pmin(hat$values, 0.9))) / root_w[rows]
}
influence <- by_unit((weights %x% t(rep(1, width))) * left_out[, of_each_class])

# The sandwich has a floor, which comes from the noise pooled over all rows. It counts most where a
# value rests on few rows.
level_root <- cbind(root_w / sqrt(n_used), level_root)
leverage <- abs(rowSums(level_root * by_unit(level_root)[unit, , drop = FALSE]))
leverage <- pmax(abs(by_unit(base))[unit, , drop = FALSE], leverage)
if (settings$is_probability) {
  least <- by_value(colSums(weights^2 * pmin(8 * leverage, 1)) / 4)
} else {
  few <- weights * pmin(5 * leverage, 1)
  sum_of_squares <- function(values) sum((w * values)^2) / mean(w^2)
  noise <- sum_of_squares(errors) / max(n_used - n_fixed - sum(root^2) - sum(own_root^2), 1)
  within <- sum_of_squares(errors - ave(drop(errors), unit)) / (n_used - length(unique(unit)))
  within <- min(within, noise, na.rm = TRUE)
  least <- within * colSums(few^2) + (noise - within) * colSums(by_unit(few)^2)
}
shortfall <- pmax(least - colSums(influence^2), 0)

# The rows that the curve averages over are a sample too, which adds variance.
if (any(!is.na(point_facts$sampled_row))) {
  influence <- influence + kept * tcrossprod(influence_as_sample(predicted), combination)
  left <- residuals
  for (block in rev(blocks)) left <- left - block$terms %*% (block$solver %*% left)
  last <- blocks[[length(blocks)]]
  for (value in seq_len(n_values)) {
    fit <- left - residuals_of_others(left)
    if (last$penalty) {
      lines <- columns_of("cells", "line")[rep(value, n_used), , drop = FALSE]
      fit <- fit + products(lines, modifiers) %*% (last$solver %*% residuals)
    }
    share <- drop(columns_of("basis", "subgroup") == columns_of("cells", "subgroup")[value])
    share <- w * share / sum(w * share)
    classes <- (value - 1) * width + seq_len(width)
    centred <- sweep(fit, 2, colSums(share * fit))
    influence[, classes] <- influence[, classes] + by_unit(share * centred)
  }
}

# The variance method gives the variance of the detail that the basis cannot express.
shares <- (t(h) - out_of_bag) * t(lacks) / share_lacking
in_each_cell <- rowsum(shares[in_cells, , drop = FALSE] * share_of_cell, cell)
in_each_step <- crossprod(weights %x% diag(width), shares[-in_cells, ])
in_each_mean <- combination %*% in_each_cell
detail <- t(in_each_mean - in_each_step)
# In the cell means, each tree gets the weight that it has in the correction.
of_each_tree <- crossprod(weights %x% diag(width), (t(lacks) / share_lacking)[-in_cells, ])
shift <- rowMeans((in_each_mean * of_each_tree)[, in_ensemble, drop = FALSE])
added <- drop(combination %*% cell_means(predicted)) + shift - c(crossprod(at_rows, weights))
estimate <- c(crossprod(y, weights)) + kept * added
as_sample <- matrix(0, max(unit_of_row), n_values * width)
of_trees <- moments(detail, function(v) diag(pmax(diag(v), 0), nrow(v)))
unknown <- 4 * c(outer(colMeans(scale(y, scale = FALSE)^2), rowSums(undetermined^2)))
# Where the trees move the estimate from that of the basis alone, either may be the biased one.
for_shrinkage <- (1 - kept) * beyond_rounding(added)^2
measured <- diag(of_trees$sigma) + colSums(influence^2) + unknown + for_shrinkage
var_of_var <- pmin(colSums(influence^4), measured^2)
if (!is.null(of_trees$var_of_var_from_seeds)) {
  var_of_var <- var_of_var + of_trees$var_of_var_from_seeds
}
df <- ifelse(var_of_var > 0 & measured > 1e-12 * shortfall, 2 * measured^2 / var_of_var, Inf)
df <- limited(df)

std_error <- sqrt(widened(measured + shortfall, of_trees))
clip <- function(p) if (settings$is_probability) pmin(pmax(p, 0), 1) else p
estimate <- if (width > 1) c(proportions(matrix(pmax(estimate, 0), width), 2)) else clip(estimate)
margin <- qt((1 + settings$confidence_level) / 2, df) * std_error
check(
  data.frame(
    mean = estimate, std_error = std_error,
    lower = clip(estimate - margin), upper = clip(estimate + margin)
  ),
  tolerance = matrix(1e-6 * std_error + settings$rounding * sum(abs(weights)), n_values * width, 4)
)
