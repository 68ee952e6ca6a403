# The command's tables, as data frames.

is_table <- function(value) is.list(value) && all(c("columns", "rows") %in% names(value))

table_rows <- function(table) {
  columns <- lapply(stats::setNames(nm = unlist(table$columns)), function(name) {
    cells <- field_of(table$rows, name)
    if (is.character(cells)) unprotect(cells) else cells
  })
  data.frame(columns, check.names = FALSE)
}

tables_of <- function(result) lapply(Filter(is_table, result), table_rows)

# A whole result that is a table. It prints as the command prints it.
new_table <- function(answer) {
  result <- jsonlite::parse_json(answer$stored)
  table <- c(tables_of(result), without_nulls(list(
    rows = if (is_table(result)) table_rows(result),
    title = result$title,
    n = result[["n"]],
    converged = result$converged,
    sealed = isTRUE(result$sealed),
    notes = unprotect(with_r_arguments(unlist(result$notes))),
    warnings = unprotect(with_r_arguments(unlist(result$warnings))),
    text = unprotect(answer$text)
  )))
  structure(table, class = c(if (!is.null(table$medians)) "fedglm_survival", "fedglm_table"))
}

print.fedglm_table <- function(x, ...) {
  cat(x$text, "\n", sep = "")
  for (warning in x$warnings) say("Warning: ", warning)
  invisible(x)
}

as.data.frame.fedglm_table <- function(x, ...) as.data.frame(x$rows, ...)
