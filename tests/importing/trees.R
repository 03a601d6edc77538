# Saves single trees, with R's own predictions for its rows and for rows with missing values.
library(rpart)
set.seed(1)
d <- MASS::Cars93[c("Price", "Type", "Origin", "Horsepower", "Luggage.room", "Cylinders", "Weight")]
d$Cylinders <- ordered(d$Cylinders)
d$Origin <- as.character(d$Origin)
d$heavy <- d$Weight > 3200
d$doors <- sample(c(2, 4, 5), 93, TRUE)
d$w <- round(runif(93, 0.5, 3), 1)
d$Price[5] <- NA
new <- d
new[] <- lapply(d, function(column) replace(sample(column), sample(93, 30), NA))
saveRDS(d, "data.rds")
saveRDS(rbind(d, new), "points.rds")

of_price <- Price ~ Type + Origin + Horsepower + Luggage.room + Cylinders + heavy
of_type <- Type ~ Origin + Horsepower + Luggage.room + Cylinders + Weight
losses <- (1 - diag(6)) * c(1, 1, 1, 1, 6, 1)
deep <- rpart(of_price, d, cp = 0, minsplit = 4)
trees <- list(
  plain = rpart(of_price, d),
  pruned = prune(deep, 0.004),
  stops = rpart(of_price, d, minsplit = 6, usesurrogate = 0),
  surrogates_only = rpart(of_price, d, minsplit = 6, usesurrogate = 1, maxsurrogate = 1),
  weighted = rpart(of_price, d, weights = w, y = FALSE),
  costs = rpart(of_price, d, cost = c(1, 1, 9, 1, 1, 1)),
  factor = rpart(Price ~ factor(doors) + Weight, d, cp = 0, subset = Horsepower > 90),
  root = rpart(of_price, d, cp = 0.9),
  classes = rpart(of_type, d, minsplit = 5),
  losses = rpart(of_type, d, parms = list(loss = losses, split = "information")),
  priors = rpart(of_type, d[d$Type != "Large", ], parms = list(prior = c(4, 0, 1, 1, 1, 1) / 8))
)
for (name in names(trees)) {
  tree <- trees[[name]]
  writeBin(as.double(t(predict(tree, rbind(d, new)))), paste0(name, ".predicted"))
  if (tree$method == "class") {
    writeLines(as.character(predict(tree, rbind(d, new), "class")), paste0(name, ".classes"))
  }
}
trees$snipped <- snip.rpart(deep, 4:5)
trees$poisson <- rpart(doors ~ Weight, d, method = "poisson")
trees$offset <- rpart(Price ~ Weight + offset(w), d)
saveRDS(trees, "trees.rds")
forest <- randomForest::randomForest(Price ~ Weight, d[-5, ], ntree = 5)
saveRDS(list(tree = trees$plain, forest = forest), "both.rds")

folds <- rep_len(1:4, 93)
held_out <- function(tree, ...) {
  found <- rep(NA, 93)
  for (fold in 1:4) {
    own <- update(tree, data = d[folds != fold, ])
    own <- prune(own, min(tree$cptable[, "CP"]))
    found[folds == fold] <- as.vector(predict(own, d[folds == fold, ], ...))
  }
  found
}
errors <- sapply(trees[c("pruned", "weighted")], function(tree) (held_out(tree) - d$Price)^2)
wrong <- held_out(trees$losses, "class") != d$Type
xerror <- trees$pruned$cptable[nrow(trees$pruned$cptable), "xerror"]
writeBin(c(colMeans(errors, na.rm = TRUE), mean(wrong), xerror), "scores")
