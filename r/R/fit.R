# A fit: the command's result, with R's names and in R's shapes.

# The fields of the result that a fit has as they are. Its tables are added to these.
PLAIN_FIELDS <- c(
  "family", "link", "method", "converged", "boundary", "iterations", "rounds", "n", "rows_dropped", "events",
  "dispersion", "dispersion_method", "dispersion_std_error", "deviance", "log_likelihood", "aic", "bic", "intervals",
  "confidence", "covariance_type", "df_test", "sealed", "widened", "penalty", "ties", "baseline", "cluster", "groups",
  "quadrature", "fixed_formula", "approximate", "share"
)

# `variable_names` is from write_formula(). A fit from a study has only its `answer`.
new_fit <- function(answer, call = NULL, formula = NULL, variable_names = character(), job = NULL) {
  result <- jsonlite::parse_json(answer$stored)
  labels <- label_coefficients(answer$layout, result, variable_names)
  table <- coefficient_table(result$coefficients, labels)
  covariance <- matrix(as_vector(unlist(result$covariance, recursive = FALSE)), nrow(table), byrow = TRUE)
  dimnames(covariance) <- list(table$name, table$name)
  order <- order(labels$rank)
  columns <- layout_columns(answer$layout)

  fit <- stats::setNames(result[PLAIN_FIELDS], PLAIN_FIELDS)
  fit <- c(fit, tables_of(result), list(
    call = call,
    formula = with_dot_expanded(formula %||% formula_of_text(result$formula), columns),
    coefficients = stats::setNames(table$estimate, table$name)[order],
    covariance = covariance[order, order, drop = FALSE],
    table = table[order, ],
    null.deviance = result$null_deviance,
    df.null = result$df_null,
    df.residual = result$df_residual,
    sites = unlist(result$sites),
    classes = if (length(result$classes)) unprotect(unlist(result$classes)),
    random_effects = random_effects_of(result, table),
    warnings = c(in_r_names(unlist(result$warnings), table), column_warnings(job, result, columns)),
    notes = ordered_note(job, columns, formula),
    words = rapply(answer$words, unprotect, "character", how = "replace"),
    text = result$formula,
    variable_names = variable_names,
    columns = names(result$design$types),
    stored = answer$stored,
    job = job
  ))
  structure(fit, class = "fedglm")
}

# In the command's order, which `place` keeps. `own_name` and `own_term` are the command's.
coefficient_table <- function(rows, labels) {
  table <- data.frame(labels, place = seq_along(rows), own_name = field_of(rows, "name", ""))
  for (field in c("estimate", "std_error", "statistic", "p_value", "ci_low", "ci_high")) {
    table[[field]] <- field_of(rows, field)
  }
  status <- field_of(rows, "status", "")
  table$estimate[status == "+inf"] <- Inf
  table$estimate[status == "-inf"] <- -Inf
  table$ci_low[field_of(rows, "ci_low_status", "") == "infinite"] <- -Inf
  table$ci_high[field_of(rows, "ci_high_status", "") == "infinite"] <- Inf
  table
}

# A plan's formula may have what R's grammar lacks.
formula_of_text <- function(text) {
  tryCatch(stats::as.formula(text, globalenv()), error = function(error) NULL)
}

random_effects_of <- function(result, table) {
  effects <- result$random_effects
  if (length(effects)) {
    own_names <- field_of(effects, "name", "")
    names <- table$name[match(own_names, table$own_name)]
    names[own_names == "Intercept"] <- "(Intercept)"
    data.frame(group = field_of(effects, "group", ""), name = names, std_dev = field_of(effects, "std_dev"))
  }
}

in_r_names <- function(texts, table) {
  for (j in which(table$own_name != table$name)) {
    texts <- gsub(quoted(table$own_name[j]), quoted(table$name[j]), texts, fixed = TRUE)
  }
  unprotect(with_r_arguments(texts))
}
