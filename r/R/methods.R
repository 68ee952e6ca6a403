# The methods that only take a figure out of a fit.

coef.fedglm <- function(object, complete = TRUE, ...) {
  if (object$family == "multinomial") {
    # A row for each class, as from nnet::multinom().
    names <- list(unique(object$table$predictor), unique(object$table$column))
    return(matrix(object$coefficients, length(names[[1]]), byrow = TRUE, dimnames = names))
  }
  object$coefficients[complete | !is.na(object$coefficients)]
}

vcov.fedglm <- function(object, complete = TRUE, ...) {
  kept <- complete | !is.na(object$coefficients)
  object$covariance[kept, kept, drop = FALSE]
}

# As for coxph() and clogit(), a model with risk sets counts its events.
nobs.fedglm <- function(object, ...) if (is.null(object$ties)) object$n else object$events

logLik.fedglm <- function(object, ...) {
  value <- object$log_likelihood %||% NA_real_
  # The command's AIC is 2 * (parameters - value), and it alone knows what counts as a parameter.
  parameters <- round((object$aic %||% NA_real_) / 2 + value, 6)
  structure(value, df = parameters, nobs = nobs(object), class = "logLik")
}

formula.fedglm <- function(x, ...) x$formula

terms.fedglm <- function(x, ...) terms(x$formula, ...)

fitted.fedglm <- function(object, ...) fail_for_rows("fitted values")

residuals.fedglm <- function(object, ...) fail_for_rows("residuals")

fail_for_rows <- function(what) {
  fail("option", "A fit has no ", what, ", since rows stay at their sites. Use predict() with `newdata` of your own.")
}
