# Run the user's own code on their table, as their Rscript would, and describe the forest it grows.

run_users_code <- function(text, table, seed, known) {
  warnings <- character()
  note <- function(warning) {
    warnings <<- c(warnings, conditionMessage(warning))
    tryInvokeRestart("muffleWarning")
  }
  progress <- new.env()
  outcome <- tryCatch(
    withCallingHandlers(grow_by_code(text, table, seed, known, progress), warning = note),
    packageNotFoundError = function(problem) list(missing_package = problem$package),
    error = function(problem) list(error = conditionMessage(problem), statement = progress$text)
  )
  c(outcome, list(warnings = unique(warnings)))
}

grow_by_code <- function(text, table, seed, known, progress) {
  code <- parse(text = text, keep.source = FALSE, encoding = "UTF-8")
  data <- as_table(table, text)
  watch_growers()
  attach_packages_for(code)
  offer <- table_offer(data, code)
  # A plot would otherwise leave Rplots.pdf behind.
  options(device = function(...) grDevices::pdf(NULL))
  set.seed(seed)
  value <- run_statements(statements_of(code), offer, progress)
  if (!offer$is_taken()) {
    return(list(refusal = "it never uses the table; call that `data` in it"))
  }
  tryCatch(
    describe_watched(forest_left_by(value), data, known),
    error = function(problem) list(refusal = conditionMessage(problem))
  )
}

statements_of <- function(code) {
  is_block <- function(statement) is.call(statement) && identical(statement[[1L]], quote(`{`))
  open <- function(statement) {
    if (is_block(statement)) statements_of(as.list(statement)[-1L]) else list(statement)
  }
  do.call(c, lapply(code, open))
}

# Scripts often start by clearing the workspace, which holds both the table and the generator's
# state. So whatever a statement has removed of those is put back before the next one.
run_statements <- function(statements, offer, progress) {
  value <- NULL
  for (statement in statements) {
    if (length(statements) > 1L) progress$text <- toString(deparse1(statement), width = 60L)
    offer$renew()
    state <- globalenv()$.Random.seed
    value <- eval(statement, globalenv())
    if (is.null(globalenv()$.Random.seed)) assign(".Random.seed", state, globalenv())
  }
  progress$text <- NULL
  value
}

as_table <- function(table, text) {
  as_column <- function(column) {
    values <- replace(column$values, is.na(column$values), NA)
    as_factor <- function(...) factor(values, seq_along(column$levels), column$levels, ...)
    switch(column$kind,
      factor = as_factor(),
      ordered = as_factor(ordered = TRUE),
      text = column$levels[values],
      Date = .Date(values),
      POSIXct = .POSIXct(values, column$levels),
      difftime = .difftime(values, "secs"),
      as.vector(values, column$kind)
    )
  }
  # Code that quotes an odd name was written for a table that has it, as readr's do.
  odd <- table$names[table$names != make.names(table$names) & nzchar(table$names)]
  quoted <- outer(odd, c("`", "'", '"'), function(name, mark) paste0(mark, name, mark))
  is_quoted <- any(vapply(quoted, grepl, NA, text, fixed = TRUE))
  data <- list2DF(lapply(table$columns, as_column))
  names(data) <- if (is_quoted) table$names else make.names(table$names, unique = TRUE)
  if (length(table$row_names)) row.names(data) <- table$row_names
  data
}

attach_packages_for <- function(code) {
  functions <- list(
    caret = c("train", "trainControl", "createDataPartition"),
    ranger = "ranger",
    rpart = c("rpart", "rpart.control", "prune", "printcp"),
    ipred = "bagging",
    randomForest = c("randomForest", "tuneRF", "rfImpute", "na.roughfix")
  )
  # `train` is also a usual name for a table, so only a call of it counts.
  count <- function(...) sum(all.names(code, ...) == "train")
  used <- setdiff(all.names(code), if (count() == count(functions = FALSE)) "train")
  for (package in names(functions)) {
    if (any(functions[[package]] %in% used)) {
      suppressPackageStartupMessages(library(package, character.only = TRUE))
      # The code may start by detaching every package.
      for (name in intersect(functions[[package]], used)) autoload(name, package)
    }
  }
}

# The first undefined name whose value the code asks for is the table's. R's example data count as
# undefined, since a script that says `iris` means its own.
table_offer <- function(data, code) {
  used <- NULL
  usual <- c("data", "df", "dt", "D", "train")
  home_of <- function(name) {
    homes <- setdiff(search()[-1L], "package:datasets")
    Find(function(home) !name %in% usual && exists(name, home, inherits = FALSE), homes)
  }
  value_of <- function(name) {
    # The code may since have attached a package.
    if (!is.null(home <- home_of(name)) && !is.data.frame(get(name, home))) {
      return(get(name, home))
    }
    if (!is.null(used)) {
      stop(
        "object '", name, "' not found. The table stands for one undefined name, here '", used,
        "'; define any other in the call",
        call. = FALSE
      )
    }
    used <<- name
    data
  }
  offer <- function(name) delayedAssign(name, value_of(name), assign.env = globalenv())
  names <- setdiff(all.vars(code), c(".", "...", setdiff(names(data), "data")))
  names <- Filter(function(name) is.null(home_of(name)), names)
  list(
    renew = function() if (is.null(used)) lapply(setdiff(names, names(globalenv())), offer),
    is_taken = function() !is.null(used)
  )
}

forest_left_by <- function(value) {
  forests <- forests_in(value)
  if (!length(forests)) forests <- forests_in(unforced_variables(copy_of(globalenv())))
  forests <- without_other_trees(forests)
  if (length(forests) > 1L) {
    stop("it leaves the forests ", toString(names(forests)), "; end it with the one that you want")
  }
  if (length(forests)) forests[[1L]] else value
}
