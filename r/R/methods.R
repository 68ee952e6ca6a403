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

# For update(), which calls it first.
getCall.fedglm <- function(x, ...) x$call %||% fail_without_sites()

# A mixed model's deviance is not a sum of squares, which R's default method takes it for.
sigma.fedglm <- function(object, ...) {
  if (is.null(object$random_effects)) NextMethod() else sqrt(object$dispersion)
}

fixef.fedglm <- function(object, ...) coef(object)
