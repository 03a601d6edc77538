# Regrow the trees of an rinfer result with R alone, recompute the result, and exit with status 1 if
# it differs from Python's. Run: Rscript replay.R
#
# Features are x1, x2, ... and levels are codes: features.csv and levels.csv have their names.
# Fractions are written in hexadecimal, which R reads exactly.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- if (length(script)) dirname(gsub("~+~", " ", script, fixed = TRUE)) else "."
read <- function(name, ...) {
  read.csv(file.path(folder, paste0(name, ".csv")), encoding = "UTF-8", ...)
}
settings <- read("settings")
control <- as.list(read("control"))
features <- read("features")
python <- read("python_result", colClasses = "numeric")
trees <- read("trees")
# Read a file that has a line for each tree. In a bootstrap of groups, the lines differ in length.
read_lines <- function(name) {
  lapply(strsplit(readLines(file.path(folder, paste0(name, ".csv"))), ","), as.integer)
}
subsamples <- read_lines("subsamples")

read_rows <- function(name, columns) {
  rows <- as.list(read(name, colClasses = "numeric")[columns])
  for (j in which(features$n_levels > 0)) {
    codes <- seq_len(features$n_levels[j])
    rows[[j]] <- factor(as.integer(rows[[j]]), codes, ordered = features$kind[j] == "ordered")
  }
  list2DF(rows)
}
training <- read_rows("data", c(features$column, "y"))
points <- read_rows("points", features$column)
n <- nrow(training)
k <- length(subsamples[[1]])

# The independent units are the rows or, if there are any, the groups.
row_facts <- read("data", colClasses = "numeric")
has_groups <- "group" %in% names(row_facts)
unit_of_row <- if (has_groups) row_facts$group else seq_len(n)
units <- do.call(rbind, if (has_groups) read_lines("group_halves") else subsamples)

# Sampling weights have a mean of 1 here. The trees get them over the smallest, and rounded.
has_weights <- "weight" %in% names(row_facts)
row_weights <- if (has_weights) row_facts[["weight"]] / mean(row_facts[["weight"]]) else rep(1, n)
n_effective <- n / mean(row_weights^2)
limited <- function(df) {
  most <- min(if (has_groups) max(unit_of_row) else Inf, if (has_weights) n_effective else Inf) - 1
  if (is.finite(most)) pmax(pmin(df, most), 2) else df
}
tree_weights <- if (has_weights) row_facts[["tree_weight"]]

# A tree predicts a number at each point, or the probability of each class in turn.
class_order <- if (settings$has_classes) read("classes")$code else integer()
width <- max(length(class_order), 1)
observed <- function(y) if (width == 1) y else as.double(outer(seq_len(width) - 1, y, "=="))
by_value <- function(of_each) rep(of_each, each = width)

# A curve averages the points of each cell; otherwise each point stands alone.
point_facts <- read("points", colClasses = "numeric")
cell <- if ("cell" %in% names(point_facts)) point_facts$cell else seq_len(nrow(points))
share_of_cell <- if ("weight" %in% names(point_facts)) point_facts$weight else 1 + 0 * cell
share_of_cell <- by_value(share_of_cell / ave(share_of_cell, cell, FUN = sum))
cell <- by_value(cell - 1) * width + seq_len(width)
cell_means <- function(values) as.vector(rowsum(values * share_of_cell, cell))
# Each unit's influence on each cell's mean, as one of the rows averaged over.
as_sample <- matrix(0, max(unit_of_row), max(cell))
influence_as_sample <- function(predicted) {
  deviations <- predicted - cell_means(predicted)[cell]
  deviations[abs(deviations) <= settings$rounding] <- 0
  unit <- factor(unit_of_row[by_value(point_facts$sampled_row)], seq_len(max(unit_of_row)))
  unname(tapply(deviations * share_of_cell, list(unit, cell), sum, default = 0))
}

# A variance is raised by as much of its Monte Carlo error as exceeds 0.3 of it.
widened <- function(variance, moments) {
  if (is.null(moments$monte_carlo_error)) return(variance)
  variance + pmax(moments$monte_carlo_error - 0.3 * variance, 0)
}

# Return whether the trees that give the variance differ by more than rounding error.
varies <- function(h) {
  used <- if (all(trees$part == "ensemble")) TRUE else trees$part != "ensemble"
  apply(h[used, , drop = FALSE], 2, function(tree) diff(range(tree))) > settings$rounding
}
