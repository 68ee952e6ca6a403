# Finding the installed command.

HOW_TO_INSTALL <- paste(
  "It needs Python 3.11 or later: in fedglm's checkout, run `pip install .`.",
  "If it is installed but not on the PATH, give its place, as in options(fedglm.command = \".venv/bin/fedglm\"),",
  "or set the environment variable FEDGLM_COMMAND."
)

find_command <- function() {
  given <- getOption("fedglm.command", Sys.getenv("FEDGLM_COMMAND"))
  if (!is_string(given)) {
    fail("command", "The option `fedglm.command` must be the path of the fedglm command.")
  }
  # RStudio's PATH often lacks the folder that `pip install --user` and pipx use.
  places <- if (nzchar(given)) given else c("fedglm", "~/.local/bin/fedglm")
  found <- Find(nzchar, lapply(places, program_at))
  if (is.null(found)) {
    fail("command", "The fedglm command was not found", if (nzchar(given)) paste(" at", given), ". ", HOW_TO_INSTALL)
  }
  found
}

program_at <- function(place) {
  path <- if (basename(place) == place) unname(Sys.which(place)) else path.expand(place)
  if (utils::file_test("-f", path) && utils::file_test("-x", path)) path else ""
}

# R puts its own and the system's libraries first, and Python could then load the wrong ones. The user's stay.
command_environment <- function() {
  variables <- unclass(Sys.getenv())
  if ("LD_LIBRARY_PATH" %in% names(variables)) {
    folders <- strsplit(variables[["LD_LIBRARY_PATH"]], ":", fixed = TRUE)[[1]]
    from_r <- !nzchar(folders) | startsWith(folders, R.home()) | grepl("^(/usr)?/lib(64)?(/|$)", folders)
    variables[["LD_LIBRARY_PATH"]] <- paste(folders[!from_r], collapse = ":")
  }
  variables
}
