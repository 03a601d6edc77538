# Do one job for rinfer/engine/r/process.py. In its files, each value is a type, a length and the
# items. The global environment is left empty, for the user's own code.

# The global environment is left empty, for the user's own code.
local(envir = new.env(parent = baseenv()), { # nolint: cyclocomp_linter.
  types <- c("NULL", "integer", "double", "character", "list", "named list")

  read_value <- function(file) {
    head <- readBin(file, "integer", 2L)
    type <- types[head[1L] + 1L]
    if (type == "double") {
      return(readBin(file, type, head[2L]))
    }
    if (type == "character") {
      read_text <- function(size) rawToChar(readBin(file, "raw", size))
      return(`Encoding<-`(vapply(readBin(file, "integer", head[2L]), read_text, ""), "UTF-8"))
    }
    names <- if (type == "named list") read_value(file)
    `names<-`(lapply(seq_len(head[2L]), function(place) read_value(file)), names)
  }

  write_value <- function(value, file) {
    if (is.logical(value)) value <- as.integer(value)
    type <- if (is.list(value) && !is.null(names(value))) "named list" else typeof(value)
    writeBin(c(match(type, types) - 1L, length(value)), file)
    if (type == "named list") write_value(names(value), file)
    if (is.list(value)) {
      for (item in value) write_value(item, file)
    } else if (is.character(value)) {
      bytes <- lapply(enc2utf8(value), charToRaw)
      writeBin(lengths(bytes, use.names = FALSE), file)
      writeBin(as.raw(unlist(bytes)), file)
    } else if (length(value)) {
      writeBin(as.vector(value), file)
    }
  }

  # The folder is not an argument, since the user's code may read commandArgs().
  folder <- Sys.getenv("RINFER_JOB_FOLDER")
  job <- read_value(asked <- file(file.path(folder, "job"), "rb"))
  close(asked)
  .libPaths(job$libraries)
  for (script in job$scripts) sys.source(script, environment())
  unlink(file.path(folder, "job"), expand = FALSE)
  outcome <- tryCatch(
    list(value = do.call(job$name, job$arguments)),
    error = function(problem) list(error = conditionMessage(problem))
  )
  invisible(gc())
  # A write to a full disk only warns. The result file is renamed once it is complete.
  draft <- file.path(folder, "draft")
  tryCatch(
    {
      write_value(outcome, answered <- file(draft, "wb"))
      close(answered)
      invisible(file.rename(draft, file.path(folder, "outcome")))
    },
    warning = function(problem) quit("no", 1L, runLast = FALSE)
  )
})
