# One exchange with `fedglm call`. The request and any rows go down a pipe, so no shell and no file sees them.

CHUNK_BYTES <- 65536
SECONDS_TO_END_A_JOB <- 15

# `sites` is what as_sites() gives. The answer is a list, and an error of the command's is raised as a condition.
ask <- function(request, sites = NULL, progress = FALSE) {
  tables <- Map(function(site, name) encode_site(site, name, sites), unname(sites$data), names_or_blanks(sites$data))
  request$data <- if (length(tables)) lapply(tables, `[[`, "heading")
  request$options$federation <- sites$federation
  line <- request_line(request)

  display <- progress_display(progress)
  process <- start_command()
  on.exit({
    end_job(process)
    display$clear()
  })
  send(process, c(list(charToRaw(line)), unlist(lapply(tables, `[[`, "cells"), recursive = FALSE)))
  last <- follow(process, display)
  display$clear()
  if (last$event == "error") {
    stop(error_of_event(last))
  }
  last
}

start_command <- function() {
  command <- find_command()
  tryCatch(
    processx::process$new(
      command, "call",
      stdin = "|", stdout = "|", stderr = "|", env = command_environment(), encoding = "UTF-8",
      windows_hide_window = TRUE
    ),
    error = function(error) fail("command", command, " could not be started. ", HOW_TO_INSTALL)
  )
}

send <- function(process, pieces) {
  on.exit(close(process$get_input_connection()))
  for (piece in pieces[lengths(pieces) > 0]) {
    for (start in seq(1, length(piece), by = CHUNK_BYTES)) {
      if (!send_chunk(process, piece[start:min(start + CHUNK_BYTES - 1, length(piece))])) {
        return()
      }
    }
  }
}

# FALSE if the command has stopped reading. Its output then says why.
send_chunk <- function(process, chunk) {
  repeat {
    chunk <- tryCatch(process$write_input(chunk), error = function(error) NULL)
    if (!length(chunk)) {
      return(!is.null(chunk))
    }
    Sys.sleep(0.002)
  }
}

# Shows each event, until the command ends. Returns the last, which is the answer or an error.
follow <- function(process, display) {
  last <- NULL
  complaints <- character()
  while (process$is_incomplete_output() || process$is_incomplete_error()) {
    process$poll_io(200)
    complaints <- c(complaints, process$read_error_lines())
    for (event in lapply(process$read_output_lines(), parse_event)) {
      if (event$event %in% c("answer", "error")) last <- event else display$show(event)
    }
  }
  process$wait()
  last %||% fail_without_answer(process$get_exit_status(), complaints)
}

# A line that is no event, as a wrapper script may print, is passed over.
parse_event <- function(line) {
  if (startsWith(line, "{\"event\"")) jsonlite::parse_json(line) else list(event = "other")
}

fail_without_answer <- function(status, complaints) {
  cause <- if (identical(status, 2L)) {
    paste0("It may be older than this package, which needs version ", utils::packageVersion("fedglm"), ". Upgrade it.")
  }
  text <- paste0("The fedglm command ended with status ", status, " and no answer.")
  stop(new_error("command", paste(c(text, cause, utils::tail(complaints, 10)), collapse = "\n"), status))
}

# The command is still running only if R was interrupted, or a handler has left the call. As after Ctrl-C, it then
# ends its job at the hub and the sites. Killing it at once would leave the job with them.
end_job <- function(process) {
  on.exit(process$kill())
  if (!process$is_alive()) {
    return()
  }
  process$interrupt()
  deadline <- Sys.time() + SECONDS_TO_END_A_JOB
  while (process$is_alive() && Sys.time() < deadline) {
    process$poll_io(100)
    process$read_error_lines()
    for (event in lapply(process$read_output_lines(), parse_event)) {
      if (event$event == "warning") tell("fedglm_progress", paste0("fedglm: ", with_r_arguments(event$text), "\n"))
    }
  }
}
