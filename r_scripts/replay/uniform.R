moments <- function(h, positive_part) jackknife(h, units, positive_part)
