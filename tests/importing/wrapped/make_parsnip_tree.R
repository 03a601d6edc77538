# Makes parsnip_tree.rds. Run it in this folder. It last ran on R 4.5 with parsnip 1.4.
library(parsnip)
d <- readRDS("data.rds")
spec <- decision_tree("regression", "rpart", cost_complexity = 0.001, min_n = 6)
tree <- fit(spec, out ~ gappy + dose + grade + factor(cyl), d)
tree$fit$functions <- NULL
saved <- list(tree = tree, predicted = predict(tree, readRDS("predicted.rds")))
saveRDS(tree, "parsnip_tree.rds", compress = "xz")
saveRDS(as.data.frame(saved$predicted), "parsnip_tree_predicted.rds", compress = "xz")
