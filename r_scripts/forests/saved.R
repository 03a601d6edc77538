# Find the forest in a file that R saved, without running any of the code that the file may hold.

# Return the `forest`'s description, or else the kind of `problem` and the `details`.
saved_forest <- function(path, megabytes, name = NULL) {
  # R takes no limit below the size that its heap starts with.
  mem.maxVSize(max(megabytes, gc()[2L, 4L] + 1))
  failed <- function(kind) {
    function(problem) {
      cause <- conditionMessage(problem)
      is_too_large <- grepl("^vector memory|^cannot allocate", cause)
      list(problem = if (is_too_large) "memory" else kind, details = cause)
    }
  }
  held <- new.env(parent = emptyenv())
  read <- function() {
    file <- gzfile(path, "rb")
    on.exit(close(file))
    is_workspace <- identical(readBin(file, "raw", 2L), charToRaw("RD"))
    if (is_workspace) load(path, held) else held$object <- readRDS(path)
    is_workspace
  }
  is_workspace <- tryCatch(read(), error = failed("damage"))
  if (is.list(is_workspace)) {
    return(is_workspace)
  }
  disarm(held)
  tryCatch(chosen_forest(if (is_workspace) held else held$object, name), error = failed("forest"))
}

chosen_forest <- function(object, name = NULL) {
  forests <- forests_in(object)
  if (is.null(name)) forests <- without_other_trees(forests)
  if (!length(forests) && is.environment(object) && !is.object(object)) {
    stop("it holds no forest; save one with saveRDS(forest, file)")
  }
  # describe_forest() gives the best explanation of why another object is not a forest.
  if (!length(forests)) forests <- list(object)
  choices <- enc2utf8(as.character(names(forests)))
  place <- if (is.null(name)) seq_along(forests) else which(choices == name)
  if (length(place) != 1L && length(choices)) {
    return(list(problem = "choice", details = choices))
  }
  if (is.null(name)) check_not_stacked(forests)
  list(forest = describe_forest(forests[[max(place, 1L)]]))
}

check_not_stacked <- function(forests) {
  if (length(stack <- attr(forests[[1L]], "rinfer_stack"))) {
    stop(
      "it is a ", stack, ", whose predictions combine several models; to analyse its forest ",
      "alone, give name='", names(forests), "' (--forest-name)"
    )
  }
}

# List the forests under the names that R code would reach them by, such as `fits$small`.
forests_in <- function(object) {
  seen <- new.env(parent = emptyenv())
  search <- function(object, path, depth) {
    if (is_forest(object)) {
      return(structure(list(object), names = path))
    }
    parts <- if (depth < 20L) parts_of(object, seen)
    names <- if (is.null(names(parts))) character(length(parts)) else names(parts)
    is_named <- !is.na(names) & nzchar(names) & !duplicated(names)
    paths <- paste0(path, ifelse(
      is_named, paste0(if (nzchar(path)) "$", names), sprintf("[[%d]]", seq_along(parts))
    ))
    within <- function(place) search(parts[[place]], paths[place], depth + 1L)
    found <- do.call(c, lapply(unname(which(vapply(parts, can_hold, NA))), within))
    stack <- intersect(oldClass(object), c("caretStack", "model_stack", "SuperLearner"))
    if (length(stack)) lapply(found, `attr<-`, "rinfer_stack", stack[1L]) else found
  }
  search(object, "", 0L)
}

can_hold <- function(object) typeof(object) %in% c("list", "environment")

# Return a list's items, or the variables of an environment that is neither `seen` nor R's own.
parts_of <- function(object, seen) {
  if (typeof(object) != "environment") {
    return(if (typeof(object) == "list") unclass(object))
  }
  address <- format.default(object)
  if (is.null(seen[[address]]) && !identical(object, topenv(object))) {
    seen[[address]] <- TRUE
    unforced_variables(object)
  }
}

# Read variables without running code. A promise gives its expression, and an active binding NULL.
unforced_variables <- function(frame) {
  peek <- function(name) {
    if (!bindingIsActive(name, frame)) eval(call("substitute", as.name(name), frame))
  }
  sapply(setdiff(ls(frame, all.names = TRUE), "..."), peek, simplify = FALSE)
}

# Make the promises and active bindings inert, so that no describer can run one by reading it.
disarm <- function(object) {
  seen <- new.env(parent = emptyenv())
  waiting <- list(object)
  disarm_one <- function(object) {
    parts <- parts_of(object, seen)
    for (name in if (is.environment(object)) names(parts)) {
      unlockBinding(name, object)
      if (bindingIsActive(name, object)) {
        makeActiveBinding(name, function(...) NULL, object)
      } else {
        list2env(parts[name], object)
      }
    }
    unname(parts[vapply(parts, can_hold, NA)])
  }
  while (length(waiting)) waiting <- do.call(c, lapply(waiting, disarm_one))
}
