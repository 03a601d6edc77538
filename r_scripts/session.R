# Entry point for every call from Python. These files are read into one private
# environment whose parent is base, so nothing the user defines can mask a name.

# Calls one of our functions quietly, and hands an error back as data.
call_guarded <- function(name, arguments) {
  restore_generator <- remember_generator()
  on.exit(restore_generator())
  tryCatch(
    list(value = suppressMessages(suppressWarnings(do.call(name, arguments)))),
    error = function(problem) list(error = conditionMessage(problem))
  )
}

remember_generator <- function() {
  state <- get0(".Random.seed", globalenv(), inherits = FALSE)
  kinds <- RNGkind()
  function() {
    if (is.null(state)) {
      suppressWarnings(RNGkind(kinds[1L], kinds[2L], kinds[3L]))
      rm(".Random.seed", envir = globalenv())
    } else {
      assign(".Random.seed", state, envir = globalenv())
      # R keeps the kinds in C as well, and reloads them only when asked.
      RNGkind()
    }
  }
}

use_default_generator <- function() {
  RNGkind("Mersenne-Twister", "Inversion", "Rejection")
}

# A profile may set the library path, so it is read; what it prints is dropped.
read_profile <- function(path) {
  utils::capture.output(suppressMessages(suppressWarnings(
    try(sys.source(path, envir = globalenv()), silent = TRUE)
  )))
  NULL
}

package_version_text <- function(package) {
  if (!requireNamespace(package, quietly = TRUE)) {
    return(NULL)
  }
  getNamespaceVersion(package)[[1L]]
}

r_version_text <- function() {
  paste(R.version$major, R.version$minor, sep = ".")
}
