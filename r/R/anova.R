# Likelihood-ratio tests. The sites fit the models again, in one job, with the fit's own options.

anova.fedglm <- function(object, ..., test = NULL) {
  given <- list(...)
  is_fit <- vapply(given, inherits, NA, "fedglm")
  if (!all(is_fit | nzchar(names_or_blanks(given)))) {
    fail("option", "anova() compares fits from fedglm(), and no others.")
  }
  fits <- c(list(object), unname(given[is_fit]))
  fits <- fits[order(vapply(fits, function(fit) sum(!is.na(fit$coefficients)), 0))]
  check_same_rows(fits)
  found <- compare(with_columns_of_all(fits), "anova", fits, test, given[!is_fit])

  rows <- found$rows
  table <- data.frame(Df = rows$df, `Resid. Df` = rows$df.residual, check.names = FALSE)
  if (has_deviance(object)) {
    table$Deviance <- c(NA, -diff(rows$residual.deviance))
    table$`Resid. Dev` <- rows$residual.deviance
    change <- c("Df", "Deviance")
    residual <- c("Resid. Df", "Resid. Dev")
    table <- table[if (length(fits) > 1) c(residual, change) else c(change, residual)]
  } else {
    table <- data.frame(AIC = rows$AIC, BIC = rows$BIC, Df = rows$df)
  }
  if (found$test == "F") {
    table[c("F", "Pr(>F)")] <- rows[c("statistic", "p.value")]
  } else {
    # Only for maximum likelihood with a dispersion of 1 is the statistic the change in deviance.
    is_deviance <- has_deviance(object) && object$method == "ml" && object$dispersion == 1
    if (!is_deviance) table$Chisq <- rows$statistic
    table$`Pr(>Chi)` <- rows$p.value
  }
  if (length(fits) == 1) {
    return(as_anova(table, term_labels(rows$term, object), found))
  }
  formulas <- vapply(fits, function(fit) deparse1(fit$formula), "")
  as_anova(table, seq_along(fits), found, paste0("Model ", seq_along(fits), ": ", formulas))
}

drop1.fedglm <- function(object, scope, test = NULL, ...) {
  wanted <- if (!missing(scope)) scope_labels(scope, object)
  found <- compare(object, "drop1", list(object), test, list(...))
  rows <- found$rows
  table <- data.frame(Df = rows$df, Deviance = rows$residual.deviance, AIC = rows$AIC)
  if (!has_deviance(object)) table$Deviance <- NULL
  table[if (found$test == "F") c("F value", "Pr(>F)") else c("LRT", "Pr(>Chi)")] <- rows[c("statistic", "p.value")]

  labels <- term_labels(rows$term, object)
  lacking <- setdiff(wanted, labels)
  if (length(lacking)) {
    warn(quoted(lacking), " cannot be dropped, since an interaction holds it.")
  }
  kept <- is.null(wanted) | labels %in% c("<none>", wanted)
  as_anova(table[kept, ], labels[kept], found, paste("Model:", deparse1(object$formula)))
}

scope_labels <- function(scope, fit) {
  labels <- if (is.character(scope)) scope else attr(terms(stats::update.formula(fit$formula, scope)), "term.labels")
  unknown <- setdiff(labels, fit$table$term)
  if (length(unknown)) {
    fail("option", "`scope` has ", quoted(unknown), ", which is no term of the model.")
  }
  labels
}

# Whether the models' deviances can be subtracted.
has_deviance <- function(fit) {
  is.null(fit$ties) && is.null(fit$random_effects) && fit$family != "negative_binomial"
}

# The largest fit. A smaller one may have a column that it lacks, as when that is a sum of two of its own.
with_columns_of_all <- function(fits) {
  largest <- fits[[length(fits)]]
  if (length(frames_of(largest$job$sites))) {
    used <- unlist(lapply(fits, function(fit) names(fit$job$sites$columns)))
    largest$job$sites <- with_columns(largest$job$sites, used)
    largest$job$options$read <- with_declared_text(largest$job$options[["read"]], largest$job$sites)
  }
  largest
}

check_same_rows <- function(fits) {
  basis <- function(fit) {
    options <- fit$job$options[c("subset", "weights", "define", "complete")]
    list(
      data = fit$job$sites[c("data", "federation")], `subset, weights or definitions` = unname(options),
      model = fit[c("family", "link", "dispersion_method", "ties", "baseline")], method = fit$method
    )
  }
  for (fit in fits[-1]) {
    differs <- !mapply(identical, basis(fit), basis(fits[[1]]))
    if (any(differs)) {
      fail("option", "The fits differ in their ", names(which(differs))[1], ". anova() needs them to differ in terms.")
    }
    if (fit$n != fits[[1]]$n) {
      warn("The fits have different rows, for missing values. They are compared on the rows that they share.")
    }
  }
}

compare <- function(fit, name, fits, test, options) {
  if (!is.null(fit$penalty)) {
    fail("option", "A penalised fit has no likelihood-ratio test. Fit the model without `penalty`.")
  }
  if (!is.null(fit$cluster) || fit$covariance_type != "model") {
    fail("option", "A likelihood-ratio test cannot allow for robust errors. Use the tests of summary().")
  }
  test <- if (!is.null(test)) check_choice("test", test, c("Chisq", "LRT", "F"))
  # REML cannot compare fixed effects. Left to itself, the command takes maximum likelihood, as lme4 does.
  if (fit$method == "reml" && !is.null(fit$job)) fit$job$options$method <- NULL
  formulas <- vapply(fits, `[[`, "", "text")
  answer <- run_again(fit, name, formulas, do.call(given_options, options))

  found <- c(new_table(answer), test = answer$test)
  if (!is.null(test) && (test == "F") != (found$test == "F")) {
    warn("The test is ", found$test, ", since the dispersion is ", if (test == "F") "fixed." else "estimated.")
  }
  if (isFALSE(found$converged)) {
    warn("A model did not converge, and lacks its test. The table's heading names it.")
  }
  found
}

term_labels <- function(own_terms, fit) {
  places <- match(own_terms, fit$table$own_term)
  ifelse(is.na(places), own_terms, fit$table$term[places])
}

as_anova <- function(table, labels, found, models = NULL) {
  row.names(table) <- labels
  heading <- c(paste0(found$title, "\n"), models, strwrap(found$notes, 80), "")
  structure(table, heading = heading, class = c("anova", "data.frame"))
}
