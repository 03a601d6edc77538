# An R script that draws its own subsamples. subsamples_from_r.py reproduces its numbers.
library(rpart)

set.seed(2016)
subsamples <- t(replicate(200, sample(nrow(mtcars), 12)))
cars <- mtcars[c("Valiant", "Fiat 128"), ]
trees <- apply(subsamples, 1, function(rows) {
  predict(rpart(mpg ~ ., mtcars[rows, ], minsplit = 3), cars)
})

write.csv(subsamples, "subsamples.csv", row.names = FALSE)
cat(sprintf("%.12f", rowMeans(trees)), "\n")
