# Errors, warnings and messages. Their classes are public: see ?fedglm_conditions.

new_error <- function(kind, text, status = 2L) {
  errorCondition(text, status = status, class = c(paste0("fedglm_", kind, "_error"), "fedglm_error"))
}

fail <- function(kind, ...) stop(new_error(kind, paste0(...)))

warn <- function(...) warning(warningCondition(paste0(...), class = "fedglm_warning"))

warn_of_each <- function(texts) {
  for (text in texts) warn(text)
}

tell <- function(class, text) {
  message(structure(class = c(class, "message", "condition"), list(message = text, call = NULL)))
}

error_of_event <- function(event) new_error(event$kind, with_r_arguments(event$text), event$status)

# The command's remedies name flags, as in `--method mean`. In R those are arguments.
with_r_arguments <- function(texts) {
  texts <- as.character(texts)
  found <- gregexpr("`--[a-z][a-z0-9-]*( [^` ]+)?`", texts)
  regmatches(texts, found) <- lapply(regmatches(texts, found), function(flags) vapply(flags, flag_as_argument, ""))
  gsub("`fedglm (summarise|survival)`", "`fedglm_\\1()`", texts)
}

flag_as_argument <- function(flag) {
  words <- strsplit(gsub("^`--|`$", "", flag), " ", fixed = TRUE)[[1]]
  name <- chartr("-", "_", words[1])
  if (name %in% c("checks", "detach", "margins", "resume", "widen")) {
    return(sprintf("`%s = TRUE`", name))
  }
  if (length(words) == 1 || grepl("^[A-Z]+$|=", words[2])) {
    return(quoted(name))
  }
  is_number <- !is.na(suppressWarnings(as.numeric(words[2])))
  sprintf(if (is_number) "`%s = %s`" else "`%s = \"%s\"`", name, words[2])
}

check_no_more_arguments <- function(method, ...) {
  if (...length()) {
    name <- c(...names(), "")[1]
    fail("option", "`", method, "` takes no ", if (nzchar(name)) quoted(name) else "further argument", " here.")
  }
}

check_choice <- function(name, value, choices) {
  place <- if (is_string(value)) pmatch(value, choices) else NA
  if (is.na(place)) {
    fail("option", "`", name, "` must be one of ", paste0("\"", choices, "\"", collapse = ", "), ".")
  }
  choices[place]
}
