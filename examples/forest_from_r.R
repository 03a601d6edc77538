# A forest as it is usually published.
library(randomForest)
set.seed(1)
forest <- randomForest(Ozone ~ ., airquality, na.action = na.omit)
saveRDS(forest, "forest.rds")
write.csv(airquality, "airquality.csv", row.names = FALSE)
