`%||%` <- function(value, otherwise) if (is.null(value)) otherwise else value

is_string <- function(value) is.character(value) && length(value) == 1 && !is.na(value)

is_call_to <- function(expression, names) {
  is.call(expression) && is.symbol(expression[[1]]) && as.character(expression[[1]]) %in% names
}

without_nulls <- function(values) values[!vapply(values, is.null, NA)]

names_or_blanks <- function(values) names(values) %||% character(length(values))

quoted <- function(names) paste0("`", names, "`", collapse = ", ")

as_utf8 <- function(text) {
  text <- as.character(text)
  # The C locale knows nothing of bytes beyond ASCII, and would turn them into escapes.
  if (Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX") && length(text)) {
    Encoding(text)[Encoding(text) == "unknown" & validUTF8(text)] <- "UTF-8"
  }
  enc2utf8(text)
}

# As short as it can be, and still the same double.
number_text <- function(numbers) {
  short <- sprintf("%.15g", numbers)
  ifelse(!is.finite(numbers) | suppressWarnings(as.numeric(short)) == numbers, short, sprintf("%.17g", numbers))
}

# A list of JSON values as a vector, with NA for null.
as_vector <- function(values, missing = NA_real_) {
  values[lengths(values) == 0] <- list(missing)
  unlist(values, use.names = FALSE) %||% missing[0]
}

field_of <- function(rows, name, missing = NA_real_) as_vector(lapply(rows, `[[`, name), missing)

say <- function(...) writeLines(strwrap(paste0(...), width = min(getOption("width"), 100), exdent = 2))
