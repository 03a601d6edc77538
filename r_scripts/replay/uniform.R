moments <- function(h, positive_part) jackknife(h, subsamples, positive_part)
