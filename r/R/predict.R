# By each of R's types of prediction, the command's scale. The first is the default, as in R's own function.
prediction_types <- function(fit) {
  if (!is.null(fit$classes)) {
    c(class = "response", probs = "response", response = "response", link = "link")
  } else if (!is.null(fit$ties)) {
    c(lp = "link", risk = "response", survival = "survival", link = "link", response = "response")
  } else {
    c(link = "link", response = "response")
  }
}

predict.fedglm <- function(object, newdata, type = NULL, se.fit = FALSE, interval = "none",
                           level = object$confidence, times = NULL, site = NULL, re.form = NA, ...) {
  check_no_more_arguments("predict", ...)
  if (!deparse1(re.form) %in% c("NA", "~0")) {
    fail("option", "`re.form` must be NA. A fit has no group's own effect, and predicts with those at zero.")
  }
  if (missing(newdata) || is.null(newdata)) fail_for_rows("fitted values")
  types <- prediction_types(object)
  type <- check_choice("type", type %||% if (is.null(times)) names(types)[1] else "survival", names(types))
  has_interval <- check_choice("interval", interval, c("none", "confidence")) == "confidence"
  if (type %in% c("class", "survival") && (se.fit || has_interval)) {
    fail("option", "A prediction of the type \"", type, "\" has no standard error and no interval.")
  }
  if (!is.null(object$classes) && has_interval) {
    fail("option", "A model of classes has no `interval` here. Use se.fit = TRUE.")
  }
  newdata <- as_new_rows(newdata)
  options <- list(scale = types[[type]], site = site, confidence = level, times = if (length(times)) I(times))
  columns <- ask_for_predictions(object, newdata, without_nulls(options))

  values <- by_row(columns, ".fitted", newdata)
  if (type == "class") {
    return(factor(object$classes[max.col(values, "first")], object$classes))
  }
  if (has_interval) {
    values <- cbind(fit = values, lwr = by_row(columns, ".lower", newdata), upr = by_row(columns, ".upper", newdata))
  }
  if (!se.fit) {
    return(values)
  }
  scale <- if (has_deviance(object) && is.null(object$classes)) list(residual.scale = sqrt(object$dispersion %||% NA))
  c(list(fit = values, se.fit = by_row(columns, ".se.fit", newdata)), scale)
}

as_new_rows <- function(newdata) {
  if (is.list(newdata) && !is.data.frame(newdata)) {
    newdata <- tryCatch(data.frame(newdata, check.names = FALSE), error = function(error) NULL)
  }
  if (!is.data.frame(newdata)) {
    fail("option", "`newdata` must be one data frame.")
  }
  newdata
}

ask_for_predictions <- function(fit, newdata, options) {
  check_plain_value("predict", options)
  sites <- with_columns(as_sites(newdata, NULL), fit$columns)
  options$read <- with_declared_text(NULL, sites)
  answer <- ask(list(`function` = "predict", subject = fit$stored, options = options), sites)
  warn_of_each(in_r_names(unlist(answer$warnings), fit$table))
  if (!is.null(options$times)) {
    # The first note only says what survival is. A later one may say that a time was moved.
    warn_of_each(unlist(answer$notes[-1]))
  }
  lapply(answer$columns, as_vector)
}

# A vector; or a matrix, if each row has a value for each class or time.
by_row <- function(columns, name, newdata) {
  headings <- unique(columns$class %||% columns$time)
  if (is.null(headings)) {
    return(stats::setNames(columns[[name]], row.names(newdata)))
  }
  matrix(columns[[name]], nrow(newdata), byrow = TRUE, dimnames = list(row.names(newdata), unprotect(headings)))
}
