# What a reader who knows glm() must be told, because fedglm does otherwise.

columns_where <- function(job, columns, test) {
  Filter(function(name) any(vapply(column_at_sites(job$sites, name), test, NA)), columns)
}

ordered_note <- function(job, columns, formula) {
  predictors <- if (!is.null(formula)) formula_variables(formula)[-1]
  calls <- Filter(function(variable) is_call_to(variable, c("ordered", "as.ordered")), predictors)
  ordered <- c(columns_where(job, columns, is.ordered), names(calls))
  if (length(ordered)) {
    paste0("Each level of ", quoted(ordered), " is against the first. R gives an ordered factor polynomial contrasts.")
  }
}

# These would otherwise pass for R's coefficients.
column_warnings <- function(job, result, columns) {
  moments <- columns_where(job, names(result$design$types), function(column) inherits(column, "POSIXt"))
  coded <- columns_where(job, columns, function(column) !is.null(attr(column, "contrasts")))
  has_factors <- length(result$design$agreed$levels) > 0
  c(
    if (length(moments)) paste0(quoted(moments), " is counted in days and in UTC, where R counts seconds."),
    if (length(coded)) paste0("The contrasts of ", quoted(coded), " are not used. Each level is against the first."),
    if (has_factors && !identical(getOption("contrasts")[[1]], "contr.treatment")) {
      "The option `contrasts` is not used. Each level of a factor is against the first."
    }
  )
}

default_notes <- function(fit) {
  is_default_method <- is.null(fit$job$options[["method"]]) && is.null(fit$penalty)
  # For a linear model, the default gives R's estimates.
  is_linear <- fit$family == "gaussian" && fit$link == "identity"
  is_mixed <- !is.null(fit$random_effects)
  c(
    if (is_default_method && !is_linear && fit$method != "ml") {
      paste0("R's default is maximum likelihood: method = \"ml\"", if (is_mixed) ", quadrature = 1", ".")
    },
    if (is_mixed && !is_linear && fit$method == "ml" && fit$quadrature > 1) {
      "glmer's default is Laplace's approximation: quadrature = 1."
    },
    if (identical(fit$baseline, "site") && length(fit$sites) > 1) {
      "Each site has its own baseline hazard, as with + strata(site) in coxph."
    },
    if (is_mixed && length(fit$sites) > 1 && fit$random_effects$group[1] != "site()") {
      "Groups lie within sites: the same name at two sites is two groups."
    },
    if (!is.null(fit$cluster) && length(fit$sites) > 1) {
      "Clusters lie within sites: the same name at two sites is two clusters."
    },
    if (isTRUE(fit$widened)) "A few more rows were left out, by `widen`.",
    fit$notes
  )
}

# R's intervals are Wald's too for a Cox or a multinomial model, and exact for a linear one.
interval_note <- function(fit) {
  is_linear <- fit$family == "gaussian" && fit$link == "identity" && is.null(fit$random_effects)
  r_profiles <- is.null(fit$ties) && is.null(fit$penalty) && fit$family != "multinomial" && !is_linear
  if (r_profiles && fit$intervals == "wald") "confint() gives Wald intervals. R's default is intervals = \"profile\"."
}
