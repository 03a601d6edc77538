# Every call from Python enters here. These files are read into one private environment whose parent
# is base, so nothing that the user defines can mask a name.

# Call one of rinfer's R functions quietly, and return any error as data.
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
      # R also keeps the generator's kinds in C, and reloads them only when asked.
      RNGkind()
    }
  }
}

use_default_generator <- function() {
  RNGkind("Mersenne-Twister", "Inversion", "Rejection")
}

# Read the site's and the user's profile, found as R finds them, because they may set the library
# path. Whatever they print is dropped.
read_profiles <- function() {
  sites <- file.path(R.home("etc"), c(.Platform$r_arch, ""), "Rprofile.site")
  usual <- list(R_PROFILE = sites, R_PROFILE_USER = c(".Rprofile", "~/.Rprofile"))
  for (name in names(usual)) {
    paths <- if (nzchar(Sys.getenv(name))) Sys.getenv(name) else usual[[name]]
    for (path in utils::head(paths[utils::file_test("-f", paths)], 1L)) {
      read <- function() suppressWarnings(try(read_profile(path), silent = TRUE))
      utils::capture.output(invisible(utils::capture.output(read())), type = "message")
    }
  }
  NULL
}

# A command starts R without the methods package, which a profile may take for granted.
read_profile <- function(path) {
  tryCatch(sys.source(path, globalenv()), error = function(problem) {
    if (!"package:methods" %in% search()) {
      library("methods")
      sys.source(path, globalenv())
    }
  })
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
