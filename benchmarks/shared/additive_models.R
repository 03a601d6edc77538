# Contrasts of partial dependence by lm and by mgcv::gam, with their standard errors.
# Run: Rscript additive_models.R FOLDER [FEATURES THAT STAY LINEAR]
#
# data.csv has the features, y and any group. points.csv has the rows to average over,
# each with its weight in its contrast. Gaps have been filled, and have indicators.
# by.csv pairs any feature with another that its effect changes with, which gam is then told.

folder <- commandArgs(trailingOnly = TRUE)[1]
linear <- commandArgs(trailingOnly = TRUE)[-1]
data <- read.csv(file.path(folder, "data.csv"), stringsAsFactors = TRUE)
points <- read.csv(file.path(folder, "points.csv"))
features <- setdiff(names(data), c("y", "group"))
for (name in names(Filter(is.factor, data))) {
  points[[name]] <- factor(points[[name]], levels(data[[name]]))
}
is_binary <- all(data$y %in% 0:1)

is_smooth <- function(name) {
  !name %in% linear && !is.factor(data[[name]]) && length(unique(data[[name]])) >= 10
}
term <- function(name, by = NA) {
  if (is_smooth(name)) sprintf("s(%s, bs = 'cr', k = 8, by = %s)", name, by) else name
}
by_term <- function(feature, modifier) {
  if (is_smooth(modifier)) {
    term(modifier, feature)
  } else if (is_smooth(feature)) {
    term(feature, modifier)
  } else {
    paste0(feature, ":", modifier)
  }
}
by <- read.csv(file.path(folder, "by.csv"), colClasses = "character")
terms <- c(sapply(features, term), unlist(Map(by_term, by$feature, by$modifier)))
if ("group" %in% names(data)) terms <- c(terms, "s(group, bs = 're')")
family <- if (is_binary) binomial() else gaussian()
formula <- reformulate(terms, "y")
smooth <- if (nrow(data) > 2000) {
  mgcv::bam(formula, family, data)
} else {
  # The quick optimiser fails now and then on a 0/1 response.
  tryCatch(
    mgcv::gam(formula, family, data, method = "REML", optimizer = "efs"),
    error = function(e) mgcv::gam(formula, family, data, method = "REML")
  )
}
straight <- lm(reformulate(features, "y"), data)

by_delta_method <- function(design, fit, family) {
  known <- !is.na(coef(fit))
  link <- drop(design[, known] %*% coef(fit)[known])
  gradient <- rowsum(points$weight * family$mu.eta(link) * design[, known], points$contrast)
  data.frame(
    contrast = rownames(gradient),
    mean = drop(rowsum(points$weight * family$linkinv(link), points$contrast)),
    std_error = sqrt(rowSums(gradient %*% vcov(fit)[known, known] * gradient))
  )
}
columns <- model.matrix(reformulate(features), points)
found <- rbind(
  cbind(method = "lm", by_delta_method(columns, straight, gaussian())),
  cbind(method = "gam", by_delta_method(predict(smooth, points, "lpmatrix"), smooth, family))
)
write.csv(found, file.path(folder, "found.csv"), row.names = FALSE)
