# Real agents on this machine, one for each of the hospitals. They stop when `frame` ends.
local_sandbox <- function(policy, frame = parent.frame()) {
  folder <- tempfile("sandbox")
  dir.create(folder)
  files <- file.path(folder, paste0(names(hospitals), ".csv"))
  Map(write.csv, hospitals, files, row.names = FALSE)
  words <- c("sandbox", rbind("--data", files), "--dir", file.path(folder, "sites"), "--policy", policy)
  process <- processx::process$new(find_command(), words, stdout = "|", stderr = "2>&1", env = command_environment())
  # Checkpoints would go to the user's home.
  state <- Sys.getenv("XDG_STATE_HOME")
  Sys.setenv(XDG_STATE_HOME = folder)
  stop_it <- function() {
    process$interrupt()
    process$wait(15000)
    process$kill()
    Sys.setenv(XDG_STATE_HOME = state)
    unlink(folder, recursive = TRUE)
  }
  do.call(on.exit, list(as.call(list(stop_it)), add = TRUE), envir = frame)

  said <- character()
  while (!any(startsWith(said, "ready"))) {
    if (process$poll_io(60000)[["output"]] == "timeout" || !process$is_incomplete_output()) {
      stop("The sandbox did not start: ", paste(said, collapse = "\n"))
    }
    said <- c(said, process$read_output_lines())
  }
  list(folder = file.path(folder, "sites"), federation = file.path(folder, "sites", "federation.toml"))
}

run_command <- function(name, ...) {
  processx::run(file.path(dirname(find_command()), name), c(...), env = command_environment())$stdout
}

# Evaluates `code`, and sends this R a real Ctrl-C at the first message that matches. TRUE if that ended it.
interrupted_at <- function(pattern, code) {
  is_sent <- FALSE
  interrupt <- function(message) {
    if (!is_sent && grepl(pattern, conditionMessage(message))) {
      is_sent <<- TRUE
      tools::pskill(Sys.getpid(), tools::SIGINT)
    }
    invokeRestart("muffleMessage")
  }
  tryCatch(is.null(withCallingHandlers(code, message = interrupt)), interrupt = function(condition) TRUE)
}
