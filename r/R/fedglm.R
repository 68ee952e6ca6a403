fedglm <- function(formula, family, data = NULL, ...,
                   federation = NULL, subset = NULL, weights = NULL, offset = NULL, cluster = NULL) {
  caller <- parent.frame()
  formula <- as_model_formula(if (!missing(formula)) formula, caller)
  options <- given_options(...)
  if (!missing(family)) {
    options <- with_family(options, family)
  } else if (!implies_family(formula)) {
    options$family <- "gaussian"
  }
  scope <- new_scope(as_sites(data, federation), list(environment(formula), caller), options)

  written <- write_formula(formula, scope)
  offset <- unquoted_value(substitute(offset), scope)
  if (!is.null(offset)) {
    written$text <- paste0(written$text, " + offset(", write_given(offset, scope), ")")
  }
  options <- write_options(options, scope)
  options$subset <- write_subset(substitute(subset), scope)
  options <- with_column_option(options, "weights", substitute(weights), scope)
  options <- with_column_option(options, "cluster", substitute(cluster), scope)

  job <- new_job(options, scope)
  answer <- run_job("fit", written$text, job)
  with_its_warnings(as_result(answer, match.call(), formula, written$names, job))
}
