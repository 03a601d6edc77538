# Saves forests as people do, without counts, each with R's own predictions. Each is named by what
# makes it awkward.
suppressMessages(library(randomForest))
set.seed(1)
n <- 120
d <- data.frame(
  a = round(runif(n), 3),
  b = round(runif(n), 3),
  site = factor(sample(c("p", "q", "r"), n, TRUE)),
  w = round(runif(n, 0.1, 2), 2)
)
d$y <- round(4 * d$a + 3 * (d$site == "r") + rnorm(n), 3)
d$kind <- factor(ifelse(d$y > 3.8, "yes", "no"), c("yes", "no"))
d$text <- c("b", "A", "c")[d$site]
d$blank <- factor(c("", "x", "None")[d$site], c("x", "", "None"))
d$blank[d$blank == "None"] <- "x"
d$down <- ordered(ceiling(4 * d$a), 4:1)
d$event <- as.numeric(d$y > 3)
write.csv(d, "d.csv", row.names = FALSE)

keep <- function(name, forest, at = d) {
  saveRDS(forest, paste0(name, ".rds"))
  type <- if (forest$type == "regression") "response" else "prob"
  predicted <- predict(forest, at, type = type)
  writeBin(as.double(if (type == "prob") predicted[, "yes"] else predicted), name)
}
of_y <- y ~ a + b + site
of_kind <- kind ~ a + b + site

plain <- randomForest(of_y, d)
keep("plain", plain)
writeBin(unname(plain$predicted), "plain.oob")
keep("shallow", randomForest(of_y, d, maxnodes = 3))
keep("classes", randomForest(of_kind, d))
each <- c(no = 20, yes = 25)
keep("balanced", randomForest(of_kind, d, sampsize = each, replace = FALSE))
keep("evened", randomForest(of_kind, d, sampsize = rep(min(table(d$kind)), 2)))
fewest <- min(table(d$kind))
keep("whole_class", randomForest(of_kind, d, sampsize = c(fewest, fewest), replace = FALSE))
keep("strata", randomForest(of_kind, d, strata = d$site, sampsize = c(5, 10, 20)))
keep("lost_strata", randomForest(of_kind, d, strata = d$a > 0.5, sampsize = c(10, 40)))
keep("ignored_strata", randomForest(of_kind, d, strata = d$site, sampsize = 60))
keep("classwt", randomForest(of_kind, d, classwt = c(no = 1, yes = 9), nodesize = 10))
keep("weights", randomForest(of_y, d, weights = d$w))
keep("lost_weights", randomForest(of_y, d, weights = d$w^1.5))
keep("large_leaves", randomForest(of_kind, d, nodesize = 20))
most <- 6
keep("lost_maxnodes", randomForest(of_y, d, maxnodes = most))
cutoff <- randomForest(of_kind, d, ntree = 101, cutoff = c(0.15, 0.85))
keep("cutoff", cutoff)
writeLines(as.character(predict(cutoff, d)), "cutoff.classes")
writeLines(format(cutoff$err.rate[101, "OOB"], digits = 15), "cutoff.error")

train <- sample(n, 80)
writeLines(as.character(train), "train")
keep("subset", randomForest(of_y, d, ntree = 50, subset = train))
keep("text", randomForest(y ~ a + text, d, ntree = 50))
keep("blank", randomForest(y ~ a + blank, d, ntree = 50))
keep("down", randomForest(y ~ down + site, d, ntree = 50))
keep("event", suppressWarnings(randomForest(event ~ a + b + site, d, ntree = 50)))
stripped <- randomForest(of_y, d, ntree = 200)
stripped[c("call", "y", "predicted", "oob.times")] <- NULL
keep("stripped", stripped)
trap <- randomForest(of_y, d, ntree = 50)
trap$call$nodesize <- quote(c(writeLines("ran", "trace")))
keep("trap", trap)
respelled <- setNames(d[c("a", "b", "y")], make.names(c("age <5", "age >5", "y"), TRUE))
keep("respelled", randomForest(y ~ ., respelled, ntree = 50), respelled)

# With counts, no larger forest tests the call.
s <- d$a > 0.8
sizes <- c(15, 15)
keep("counted_strata", randomForest(of_kind, d, strata = s, sampsize = sizes, keep.inbag = TRUE))
w <- 1 / d$w
keep("other_w", randomForest(of_y, d, weights = w, keep.inbag = TRUE))
keep("heavy", randomForest(of_y, d, weights = ifelse(d$a > 0.93, 15, 1)))
undone <- plain
undone$y <- 10^undone$y
keep("undone", undone)
undone$predicted <- 10^undone$predicted
keep("all_undone", undone)
target <- "y"
keep("picked", randomForest(d[c("a", "b")], d[, target], ntree = 20))
keep("picked_log", randomForest(d[c("a", "b")], log(d[, "w"]), ntree = 20))
counted <- randomForest(of_y, d, ntree = 20, keep.inbag = TRUE)
counted$y <- 10^counted$y
keep("counted_undone", counted)
stumps <- randomForest(of_y, d, ntree = 20, maxnodes = 2, keep.inbag = TRUE)
stumps$y <- 10^stumps$y
keep("stumps_undone", stumps)
high <- factor(ifelse(d$y > median(d$y), "yes", "no"))
keep("picked_high", randomForest(d[c("a", "b")], high[seq_len(n)], ntree = 20))
part <- d[seq(n, 1, -2), ]
saveRDS(part, "part.rds")
keep("of_part", randomForest(of_y, part, subset = a > 0.3, ntree = 20))
saveRDS(d, "d.rds")
other <- d[1:3, ]
other$nested <- list(1, 2, 3)
save(d, other, file = "both.RData")
keep("copied", randomForest(of_y, d[c(1:n, 1:3), ], ntree = 50))
write.csv(d[c(1:n, 1:3), ], "copied.csv", row.names = FALSE)
thirds <- transform(d, a = round(30 * a) / 7)
write.csv(thirds, "thirds.csv", row.names = FALSE)
keep("thirds", randomForest(of_y, thirds, ntree = 50))
reread <- read.csv("thirds.csv", stringsAsFactors = TRUE)
keep("from_csv", randomForest(y ~ a + b, reread, ntree = 50))
size <- 90
keep("lost_sampsize", randomForest(of_y, d, ntree = 200, sampsize = size))

# What R's own call gives with many trees, to hold a clone against.
many <- function(name, ...) keep(name, randomForest(of_kind, d, ntree = 3000, ...))
many("many_large_leaves", nodesize = 20)
many("many_classwt", classwt = c(no = 1, yes = 9), nodesize = 10)
