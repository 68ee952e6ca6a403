print.fedglm <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  print_heading(x)
  cat("\nCoefficients:\n")
  print(coef(x), digits = digits, print.gap = 2)
  if (!is.null(x$random_effects)) {
    cat("\nRandom effects, in", x$groups, "groups:\n")
    print(x$random_effects, digits = digits, row.names = FALSE)
  }
  print_ratios(x, digits)
  print_statistics(x, digits)
  print_notes(x)
  invisible(x)
}

summary.fedglm <- function(object, ...) {
  check_no_more_arguments("summary", ...)
  letter <- if (object$intervals == "profile") "r" else if (is.null(object$df_test)) "z" else "t"
  coefficients <- as.matrix(object$table[c("estimate", "std_error", "statistic", "p_value")])
  headings <- c("Estimate", "Std. Error", paste(letter, "value"), sprintf("Pr(>|%s|)", letter))
  dimnames(coefficients) <- list(object$table$name, headings)
  aliased <- is.na(object$coefficients)
  shared <- object[c("call", "deviance", "null.deviance", "df.residual", "df.null", "aic", "dispersion")]
  own <- list(coefficients = coefficients[!aliased, , drop = FALSE], aliased = aliased, fit = object)
  if (!is.null(object$ties)) own$conf.int <- hazard_ratios(object)
  structure(c(shared, own), class = "summary.fedglm")
}

# As the `conf.int` of coxph's summary.
hazard_ratios <- function(fit) {
  ratios <- exp(cbind(fit$coefficients, -fit$coefficients, fit$table$ci_low, fit$table$ci_high))
  level <- sub("^0", "", fit$confidence)
  colnames(ratios) <- c("exp(coef)", "exp(-coef)", paste(c("lower", "upper"), level))
  ratios
}

print.summary.fedglm <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  fit <- x$fit
  print_heading(fit)
  cat("\nCoefficients:", if (any(x$aliased)) sprintf(" (%d not defined because of singularities)", sum(x$aliased)),
    "\n",
    sep = ""
  )
  shown <- x$coefficients[match(names(x$aliased), rownames(x$coefficients)), , drop = FALSE]
  rownames(shown) <- names(x$aliased)
  if (is.null(fit$penalty)) {
    stats::printCoefmat(shown, digits = digits, na.print = "NA", ...)
  } else {
    print(shown[, "Estimate", drop = FALSE], digits = digits)
    say("Penalised estimates are biased, and have no standard errors.")
  }
  if (nzchar(fit$words$errors)) say("Standard errors are ", fit$words$errors, ".")
  if (fit$intervals == "profile") say("Tests are by profile likelihood: r is the signed root of the likelihood ratio.")
  print_ratios(fit, digits, always = !is.null(fit$ties))
  print_statistics(fit, digits)
  for (table in fit$words$tables) cat("\n", with_r_arguments(table), "\n", sep = "")
  print_notes(fit, interval_note(fit))
  invisible(x)
}

print_heading <- function(fit) {
  dropped <- if (isTRUE(fit$rows_dropped > 0)) paste0("; left out for a missing value: ", fit$rows_dropped)
  events <- if (!is.null(fit$ties)) paste0(", with ", fit$events, " events")
  lines <- c(
    Formula = if (is.null(fit$formula)) fit$text else deparse1(fit$formula),
    Subset = unprotect(paste(fit$job$options[["subset"]], collapse = "; ")),
    Offset = if (!is.null(fit$call$offset)) deparse1(fit$call$offset),
    Weights = if (!is.null(fit$job$options[["weights"]])) deparse1(fit$call$weights),
    Model = paste0(
      fit$family, if (is.null(fit$ties)) paste0(", ", fit$link, " link"),
      if (nzchar(fit$words$response)) "; ", fit$words$response
    ),
    Method = fit$words$method,
    Sites = paste0(paste(fit$sites, collapse = ", "), if (fit$sealed) "; sealed at the hub"),
    Rows = paste0(format(fit$n, big.mark = ","), events, dropped)
  )
  lines <- lines[nzchar(lines)]
  for (name in names(lines)) {
    writeLines(strwrap(lines[[name]], getOption("width") - 9, initial = format(paste0(name, ":"), width = 9),
      prefix = strrep(" ", 9)
    ))
  }
}

print_ratios <- function(fit, digits, always = FALSE) {
  if ((always || isTRUE(fit$job$options[["ratios"]])) && length(fit$coefficients)) {
    cat("\n", fit$words$ratio, "s:\n", sep = "")
    print(exp(cbind(Ratio = fit$coefficients, confint(fit))), digits = digits)
  }
}

print_statistics <- function(fit, digits) {
  number <- function(value) format(value %||% NA, digits = max(5, digits + 1))
  cat("\n")
  if (is.null(fit$ties) && is.null(fit$random_effects)) {
    how <- c(fixed = "fixed", pearson = "Pearson", score = "from its score")[[fit$dispersion_method]]
    cat("Dispersion: ", number(fit$dispersion), " (", how, ")\n", sep = "")
    if (fit$covariance_type == "subsample") {
      return(invisible())
    }
    cat("Null deviance:", number(fit$null.deviance), "on", fit$df.null, "degrees of freedom\n")
    cat("Residual deviance:", number(fit$deviance), "on", fit$df.residual, "degrees of freedom\n")
  } else {
    kind <- if (!is.null(fit$ties)) "Partial log" else if (fit$method == "reml") "Restricted log" else "Log"
    cat(kind, "-likelihood: ", number(fit$log_likelihood), "\n", sep = "")
  }
  cat("AIC: ", number(fit$aic), "\n", sep = "")
}

print_notes <- function(fit, more = NULL) {
  notes <- c(
    if (!fit$converged) "THE FIT DID NOT CONVERGE, or has infinite estimates.",
    sprintf("Note: %s", c(default_notes(fit), more)),
    sprintf("Warning: %s", fit$warnings)
  )
  if (length(notes)) cat("\n")
  for (note in notes) say(note)
}
