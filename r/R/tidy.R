# broom's methods. Their generics take arguments that many methods lack, so unknown ones are passed over.

tidy.fedglm <- function(x, conf.int = FALSE, conf.level = x$confidence, exponentiate = FALSE, effects = "fixed", ...) {
  if (!identical(effects, "fixed")) {
    fail("option", "tidy() gives only the fixed `effects`. The fit's `random_effects` has the standard deviations.")
  }
  table <- x$table
  rows <- data.frame(
    term = table$name, estimate = table$estimate, std.error = table$std_error, statistic = table$statistic,
    p.value = table$p_value
  )
  if (conf.int) {
    rows[c("conf.low", "conf.high")] <- as.data.frame(unname(confint(x, level = conf.level)))
  }
  if (exponentiate) {
    ratios <- intersect(c("estimate", "conf.low", "conf.high"), names(rows))
    rows[ratios] <- exp(rows[ratios])
  }
  if (x$family == "multinomial") {
    rows <- data.frame(y.level = table$predictor, term = table$column, rows[-1])
  } else if (x$family == "cumulative") {
    rows$coef.type <- ifelse(table$is_threshold, "intercept", "location")
  }
  as_tidy(rows)
}

glance.fedglm <- function(x, ...) {
  figures <- list(
    null.deviance = x$null.deviance, df.null = x$df.null, logLik = x$log_likelihood, AIC = x$aic, BIC = x$bic,
    deviance = x$deviance, df.residual = x$df.residual, nobs = x$n, nevent = x$events
  )
  figures <- lapply(figures, `%||%`, NA_real_)
  as_tidy(data.frame(figures, nsites = length(x$sites), method = x$method, converged = x$converged))
}

tidy.fedglm_table <- function(x, ...) as_tidy(x$rows)

as_tidy <- function(rows) if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(rows) else rows
