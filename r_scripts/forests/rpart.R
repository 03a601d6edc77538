# Describe a tree of the package rpart, or ipred's bagged ones, and grow others like them.

describe_rpart <- function(tree) {
  facts <- rpart_facts(tree)
  is_class <- identical(part(tree, "method"), "class")
  # A level that no row has is not a class here.
  counts <- if (is_class) class_columns(part(tree, "frame", "yval2"), 0L)[1L, ]
  used <- which(counts > 0 | tabulate(c(1L, part(tree, "y"))[-1L], length(counts)) > 0L)
  y <- as.double(unclass(part(tree, "y")))
  table <- unclass(part(tree, "cptable"))
  last <- stats::setNames(as.list(table[nrow(table), ]), colnames(table))
  frame <- part(tree, "frame")
  facts$stored <- c(facts$stored, list(
    leaves = as.integer(part(tree, "where")),
    weights_of_nodes = as.double(part(frame, "wt")),
    # prune() leaves the control as it was, and records its cp only here.
    last_cp = as.double(last[["CP"]]),
    xerror = as.double(c(last[["xerror"]], last[["xstd"]])),
    root_error = as.double(part(frame, "dev")[1L] / part(frame, "wt")[1L])
  ), if (is_class) rpart_parameters(part(tree, "parms"), counts, used))
  # prune() drops the rows' names, which would show what a subset chose.
  subset <- arguments_given(part(tree, "call"))[["subset"]]
  if (!is.null(subset)) facts$stored$subset <- describe_rows(subset)
  row_names <- names(part(tree, if (is.null(names(part(tree, "where")))) "y" else "where"))
  c(facts, list(
    package = "rpart",
    nodes = rpart_nodes(tree, facts$names, used),
    response = response_name(part(tree, "terms"), NULL),
    y = if (is_class) as.double(match(y, used)) else y,
    classes = if (is_class) enc2utf8(attr(tree, "ylevels")[used]),
    n_rows = length(part(tree, "where")),
    row_names = enc2utf8(as.character(row_names)),
    dropped_rows = as.integer(part(tree, "na.action")),
    call = arguments_of(part(tree, "call"), c("weights", "cost"))
  ))
}

describe_bagging <- function(bagged) {
  if (is_of(bagged, "survbagg")) stop("it bags survival trees, and rinfer has no survival models")
  if (isTRUE(part(bagged, "comb"))) {
    stop("it has comb, so other models supply some of its features; grow it again without that")
  }
  trees <- lapply(part(bagged, "mtrees"), part, "btree")
  rows <- lapply(part(bagged, "mtrees"), function(each) as.integer(part(each, "bindx")))
  if (length(trees) < 2L) stop("it has only one tree; save that, its $mtrees[[1]]$btree")
  facts <- rpart_facts(trees[[1L]])
  y <- part(bagged, "y")
  n <- length(unclass(y))
  used <- if (is.factor(y)) which(tabulate(unclass(y)) > 0L)
  leaves_of <- function(tree, own) {
    where <- as.integer(part(tree, "where"))
    if (length(where) == length(own)) replace(integer(n), own, where) else integer(n)
  }
  facts$stored$leaves <- join_integers(Map(leaves_of, trees, rows))
  facts$stored$error_rate <- as.double(if (is.factor(y)) part(bagged, "err"))
  call <- part(bagged, "call")
  formula <- arguments_given(call)[["formula"]]
  c(facts, list(
    package = "ipred",
    nodes = joined_nodes(lapply(trees, rpart_nodes, facts$names, used)),
    response = if (is_formula(formula)) response_name(formula, NULL) else "y",
    y = as.double(if (is.factor(y)) match(unclass(y), used) else unclass(y)),
    classes = if (is.factor(y)) enc2utf8(attr(y, "levels")[used]),
    inbag = join_integers(lapply(rows, tabulate, n)),
    row_names = enc2utf8(as.character(attr(part(bagged, "X"), "row.names"))),
    call = arguments_of(call, character())
  ))
}

# The features of a tree, and its control.
rpart_facts <- function(tree) {
  method <- part(tree, "method")
  if (!isTRUE(method %in% c("anova", "class"))) {
    stop("its rpart method is \"", method, "\", and \"anova\" or \"class\" is needed")
  }
  terms <- part(tree, "terms")
  if (!is.null(attr(terms, "offset"))) {
    stop("its formula has an offset; subtract that from the response, and grow it again")
  }
  names <- enc2utf8(sub("^`(.*)`$", "\\1", attr(terms, "term.labels")))
  kinds <- attr(terms, "dataClasses")[names]
  is_wide <- startsWith(as.character(kinds), "nmatrix") & kinds != "nmatrix.1"
  if (length(wide <- names[is_wide %in% TRUE])) {
    stop("its term ", wide[1L], " is a matrix; grow it again with a column for each feature")
  }
  levels <- lapply(names, function(name) enc2utf8(as.character(attr(tree, "xlevels")[[name]])))
  control <- part(tree, "control")
  settings <- c(
    "minsplit", "minbucket", "cp", "maxsurrogate", "usesurrogate", "surrogatestyle", "maxdepth"
  )
  list(
    names = names, levels = levels,
    is_by_order = as.integer(lengths(levels) == 0L | kinds %in% "ordered"),
    importance = list(impurity = double()),
    stored = lapply(stats::setNames(nm = settings), function(name) as.double(part(control, name)))
  )
}

# rpart stores a prior and losses even if they are the defaults, which are left out here.
rpart_parameters <- function(parms, counts, used) {
  prior <- as.double(part(parms, "prior"))
  loss <- matrix(as.double(part(parms, "loss")), length(prior))[used, used]
  list(
    prior = if (max(abs(prior - counts / sum(counts))) > 1e-12) prior[used],
    loss = if (any(loss != 1 - diag(length(used)))) as.double(t(loss)),
    split = as.double(part(parms, "split"))
  )
}

# yval2 has the class, the classes' counts, their probabilities, and in newer versions one more.
class_columns <- function(yval2, block) {
  n_classes <- (ncol(yval2) - 1L) %/% 2L
  unclass(yval2)[, 1L + block * n_classes + seq_len(n_classes), drop = FALSE]
}

# `used` has the level in the tree of each class. A level that the tree lacks is NA.
rpart_nodes <- function(tree, names, used) {
  number <- as.double(attr(part(tree, "frame"), "row.names"))
  frame <- unclass(part(tree, "frame"))
  is_inner <- as.character(plain_column(frame$var)) != "<leaf>"
  right <- ifelse(is_inner, match(2 * number + 1, number), 0L)
  use <- part(tree, "control", "usesurrogate")
  n_splits <- as.integer(is_inner * (1L + frame$nsurrogate * (use > 0L)))
  # Each node's competing splits lie between its own split and its surrogates.
  node <- rep(seq_along(number), n_splits)
  within <- sequence(n_splits) - 1L
  first <- cumsum(c(1L, is_inner + frame$ncompete + frame$nsurrogate))[node]
  splits <- unclass(part(tree, "splits"))
  if (is.null(splits)) splits <- matrix(0, 0L, 5L)
  splits <- splits[first + within + (within > 0L) * frame$ncompete[node], , drop = FALSE]
  sides_of <- function(split) part(tree, "csplit")[splits[split, 4L], seq_len(splits[split, 2L])]
  surplus <- frame$n[pmax(right, 1L)] - frame$n[pmin(seq_along(number) + 1L, length(number))]
  value <- frame$yval
  if (length(used)) {
    shares <- class_columns(frame$yval2, 1L)
    shares <- shares[, match(used, seq_len(ncol(shares))), drop = FALSE]
    value <- t(replace(shares, is.na(shares), 0))
  }
  list(
    n_nodes = length(number), number = number, n_rows = as.integer(frame$n),
    right_child = as.integer(right), value = as.double(value),
    vote = if (length(used)) match(frame$yval, used) else integer(length(number)),
    last_resort = as.integer(sign(surplus) * is_inner * (use > 1L)), n_splits = n_splits,
    split_feature = match(enc2utf8(as.character(rownames(splits))), names),
    split_kind = as.integer(splits[, 2L]), split_cut = as.double(splits[, 4L]),
    sides = join_integers(lapply(which(splits[, 2L] > 1L), sides_of)) - 2L
  )
}

joined_nodes <- function(each) {
  sapply(names(each[[1L]]), function(name) unlist(lapply(each, `[[`, name)), simplify = FALSE)
}

# Grow a tree on each column of `rows`, in which 0 is padding. `y` has the codes of any classes.
grow_rpart <- function(setup, y, rows, control, arguments) {
  x <- as_frame(setup$x, setup)
  control <- do.call(rpart::rpart.control, control)
  cost <- if (is.null(arguments$cost)) rep(1, length(x)) else arguments$cost
  grow <- function(own) {
    data <- list2DF(c(lapply(x, `[`, own), list(y = y[own])))
    weights <- arguments$weights[own]
    seen <- if (setup$n_classes > 0L) sort(unique(data$y))
    has_classes <- length(seen) > 1L
    if (has_classes) data$y <- factor(data$y, seen)
    tree <- rpart::rpart(
      y ~ ., data,
      weights = weights, control = control, cost = cost,
      parms = if (has_classes) parameters_for(seen, arguments)
    )
    if (!is.null(arguments$prune)) tree <- rpart::prune(tree, arguments$prune)
    used <- match(seq_len(setup$n_classes), seen)
    nodes <- rpart_nodes(tree, names(x), if (has_classes) used)
    # rpart fails on a single class, so that was grown as a constant number.
    if (length(seen) == 1L) nodes[c("value", "vote")] <- list(1 * !is.na(used), as.integer(seen))
    nodes
  }
  joined_nodes(lapply(seq_len(ncol(rows)), function(tree) grow(rows[, tree])))
}

parameters_for <- function(seen, arguments) {
  prior <- arguments$prior[seen]
  if (length(prior) && sum(prior) != 1) {
    # rpart wants a sum of exactly 1, which multiples of a power of two can have.
    prior <- round(prior / sum(prior) * 2^40) / 2^40
    prior[which.max(prior)] <- max(prior) + 1 - sum(prior)
  }
  loss <- if (!is.null(arguments$loss)) t(arguments$loss)[seen, seen]
  Filter(Negate(is.null), list(prior = prior, loss = loss, split = arguments$split))
}
