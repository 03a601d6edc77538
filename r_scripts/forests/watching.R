# Make randomForest(), ranger() and rpart() attach their inputs to what they grow. This modifies
# their packages, so it runs only in a separate process.

watch_growers <- function() {
  growers <- list(
    randomForest = c("randomForest.default", "randomForest.formula"), ranger = "ranger",
    rpart = "rpart"
  )
  for (package in names(growers)) {
    setHook(packageEvent(package, "onLoad"), function(package, ...) {
      for (name in growers[[package]]) watch(name, asNamespace(package))
    })
  }
}

# Keeping the trees changes no number.
keeping_trees <- list(
  randomForest.default = quote(if (!is.null(y)) keep.forest <- TRUE), # nolint: object_name_linter.
  ranger = quote(write.forest <- TRUE) # nolint: object_name_linter.
)

watch <- function(name, namespace) {
  grower <- namespace[[name]]
  body(grower) <- bquote({
    .given <- .(note_arguments)(environment(), .(setdiff(names(formals(grower)), "...")))
    on.exit(if (is.list(returnValue())) {
      return(.(with_inputs)(returnValue(), .given, environment()))
    })
    .(keeping_trees[[name]])
    .(body(grower))
  })
  unlockBinding(name, namespace)
  assign(name, grower, namespace)
  if (startsWith(name, "randomForest.")) {
    registerS3method("randomForest", sub(".*[.]", "", name), grower, namespace)
  }
}

# Keep the promises themselves. To evaluate one early or twice could change the random numbers.
note_arguments <- function(frame, names) {
  is_missing <- function(name) eval(as.call(list(missing, as.name(name))), frame)
  given <- copy_of(frame)
  rm(list = Filter(is_missing, names), envir = given)
  # randomForest's formula method hands its model frame to this, and then drops ordered levels.
  frame$model.response <- function(data, ...) stats::model.response(given$.frame <- data, ...)
  given
}

# Base R has no other way to copy variables that leaves promises unforced.
copy_of <- function(frame) {
  on.exit(detach("rinfer"))
  attach(frame, name = "rinfer", warn.conflicts = FALSE)
}

with_inputs <- function(forest, given, frame) {
  inputs <- attr(forest, "rinfer_inputs")
  if (is.null(inputs)) {
    inputs <- list(given = given, y = if (inherits(forest, "ranger")) frame$y)
    inputs$frame <- if (inherits(forest, "rpart")) frame$m else frame$data.selected
  } else {
    inputs$frame <- given$.frame
  }
  attr(forest, "rinfer_inputs") <- inputs
  forest
}
