fedglm_summarise <- function(variables, data = NULL, ..., federation = NULL, by = NULL, subset = NULL) {
  options <- given_options(...)
  variables <- if (!missing(variables)) variables
  environments <- c(if (inherits(variables, "formula")) environment(variables), parent.frame())
  scope <- new_scope(as_sites(data, federation), environments, options)

  written <- vapply(summary_variables(variables, scope), write_given, "", scope, USE.NAMES = FALSE)
  options <- write_options(options, scope)
  options$subset <- write_subset(substitute(subset), scope)
  groups <- unquoted_value(substitute(by), scope)
  if (!is.null(groups)) {
    options$by <- write_given(if (is_string(groups)) summary_variables(groups, scope)[[1]] else groups, scope)
  }
  with_its_warnings(as_result(run_job("summarise", I(written), new_job(options, scope))))
}

summary_variables <- function(variables, scope) {
  if (inherits(variables, "formula") && length(variables) == 2) {
    return(formula_variables(with_dot_expanded(variables, scope_columns(scope))))
  }
  if (!is.character(variables) || !length(variables) || anyNA(variables)) {
    fail("option", "`variables` must be a one-sided formula, as in ~ age + sex, or names such as c(\"age\", \"sex\").")
  }
  # A name such as "heart rate" or "T-stage" is not to be read as an expression.
  lapply(variables, function(text) {
    if (make.names(text) != text && as_utf8(text) %in% scope_columns(scope)) as.name(text) else text
  })
}
