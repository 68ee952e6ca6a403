confint.fedglm <- function(object, parm, level = object$confidence, intervals = object$intervals, ...) {
  intervals <- check_choice("intervals", intervals, c("wald", "profile"))
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    fail("option", "`level` must be between 0 and 1, as in 0.95.")
  }
  if (intervals == "wald") check_no_more_arguments("confint", ...)
  names <- object$table$name
  chosen <- if (missing(parm)) names else if (is.character(parm)) parm else names[parm]
  if (!all(chosen %in% names)) {
    fail("option", "`parm` must name coefficients, or give their places. They are ", quoted(names), ".")
  }

  ends <- if (level == object$confidence && intervals == object$intervals) {
    object$table
  } else if (intervals == "wald") {
    wald_intervals(object, level)
  } else {
    profile_intervals(object, level, given_options(...))
  }
  tails <- format(100 * c(1 - level, 1 + level) / 2, trim = TRUE, scientific = FALSE, digits = 3)
  matrix(c(ends$ci_low, ends$ci_high), ncol = 2, dimnames = list(names, paste(tails, "%")))[chosen, , drop = FALSE]
}

wald_intervals <- function(fit, level) {
  answer <- ask(list(`function` = "intervals", subject = fit$stored, options = list(confidence = level)))
  lapply(answer[c("ci_low", "ci_high")], function(ends) as_vector(ends)[fit$table$place])
}

# A profile needs the rows, and so a job of its own.
profile_intervals <- function(fit, level, options) {
  answer <- run_again(fit, "fit", fit$text, c(options, intervals = "profile", confidence = level))
  again <- new_fit(answer, variable_names = fit$variable_names)
  if (again$n != fit$n || !identical(again$table$name, fit$table$name)) {
    fail("data", "The sites' rows have changed since this fit. Fit it again, with intervals = \"profile\".")
  }
  warn_of_each(setdiff(again$warnings, fit$warnings))
  again$table
}
