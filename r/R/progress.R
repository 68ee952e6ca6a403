# Progress, as messages: one live line at the console, and a line a round in a log.

# By default a script's log gets no line for a job that is over sooner.
QUIET_SECONDS <- 3

# `progress` is TRUE, FALSE, or NULL for the default. A wait is always shown, since it would look like a hang.
progress_display <- function(progress) {
  progress <- progress %||% getOption("fedglm.progress")
  if (!(is.null(progress) || isTRUE(progress) || isFALSE(progress))) {
    fail("option", "`progress` must be TRUE or FALSE.")
  }
  is_live <- interactive() && !isTRUE(getOption("knitr.in.progress"))
  began <- Sys.time()
  width <- 0

  clear <- function() {
    if (width > 0) tell("fedglm_progress", paste0("\r", strrep(" ", width), "\r"))
    width <<- 0
  }

  show_step <- function(text) {
    if (!is_live) {
      return(tell("fedglm_progress", paste0("fedglm: ", text, "\n")))
    }
    text <- strtrim(text, getOption("width") - 1)
    width <<- max(width, nchar(text, "width"))
    tell("fedglm_progress", paste0("\r", format(text, width = width)))
  }

  show <- function(event) {
    is_due <- progress %||% (is_live || Sys.time() > began + QUIET_SECONDS)
    if (event$event == "progress" && is_due) {
      show_step(event$text)
    } else if (event$event == "waiting") {
      clear()
      tell("fedglm_waiting", paste0("fedglm: ", with_r_arguments(event$text), "\n"))
    } else if (event$event == "warning") {
      clear()
      warn(with_r_arguments(event$text))
    }
  }

  list(show = show, clear = clear)
}
