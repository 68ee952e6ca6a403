# Arguments, as the command's options. It checks their names and their values itself.

FILE_OPTIONS <- c("json", "report", "checkpoint", "out")

# Arguments of glm(), coxph() and glmer() that are no options, and what to do without each.
IN_PLACE_OF <- c(
  contrasts = "Each level is against the first, which relevel() or `levels` chooses.",
  control = "Use `max_iterations` and `tolerance`.",
  na.action = "A row that lacks a variable of the model is always left out.",
  nAGQ = "Use `quadrature`.",
  REML = "Use method = \"reml\" or method = \"ml\".",
  robust = "Use covariance = \"hc0\", or `cluster`.",
  start = "A fit needs no starting values."
)

given_options <- function(...) {
  options <- list(...)
  names <- names_or_blanks(options)
  if (!all(nzchar(names))) {
    fail("option", "Give each further argument by its name, as in method = \"ml\".")
  }
  for (name in intersect(names, names(IN_PLACE_OF))) {
    fail("option", "There is no option `", name, "`. ", IN_PLACE_OF[[name]])
  }
  if (anyDuplicated(names)) {
    fail("option", "`", names[anyDuplicated(names)], "` is given twice.")
  }
  if (!is.null(options[["read"]]) && !is.list(options[["read"]])) {
    options$read <- as.list(options$read)
  }
  options[lengths(options) > 0]
}

write_options <- function(options, scope) {
  Map(write_option, names(options), options, list(scope))
}

write_option <- function(name, value, scope) {
  if (name %in% c("define", "keep")) {
    return(lapply(if (is.language(value)) list(value) else value, write_given, scope))
  }
  check_plain_value(name, value)
  if (name %in% FILE_OPTIONS && is_string(value)) {
    return(path.expand(value))
  }
  if (name == "complete") {
    scope$used <- union(scope$used, as_utf8(value))
  }
  if (name == "levels" && is.list(value)) {
    return(lapply(value, function(levels) I(protect_if_level(as_utf8(levels), scope$sites))))
  }
  if (name == "read" && !is.null(value$missing)) {
    value$missing <- lapply(value$missing, I)
  }
  if (name == "penalties") {
    return(I(unname(value)))
  }
  if (name != "labels" && is.atomic(value)) unname(value) else value
}

check_plain_value <- function(name, value) {
  if (is.list(value)) {
    for (each in without_nulls(value)) check_plain_value(name, each)
  } else if (!is.atomic(value) || is.complex(value) || anyNA(value) || any(is.infinite(value))) {
    fail("option", "`", name, "` is no option, or its value is not text, finite numbers, TRUE or FALSE. See ?fedglm.")
  }
}

# What an unquoted argument stands for. A variable of the caller's may hold an expression, its text, or NULL.
unquoted_value <- function(expression, scope) {
  if (is_call_to(expression, c("~", "quote"))) {
    return(expression[[2]])
  }
  if (is_call_to(expression, c("paste", "paste0", "sprintf")) && !length(free_names(expression))) {
    return(callers_value(expression, scope))
  }
  if (!is.language(expression) || !is_callers(expression, scope)) {
    return(expression)
  }
  value <- callers_value(expression, scope)
  if (!(is.null(value) || is.language(value) || is.character(value))) fail_for_no_column(expression)
  value
}

# One condition, or several in list(), which the flow of rows then counts in order.
write_subset <- function(expression, scope) {
  given <- if (is_call_to(expression, c("list", "c"))) as.list(expression)[-1] else list(expression)
  conditions <- lapply(given, function(each) {
    value <- unquoted_value(each, scope)
    vapply(if (is.language(value)) list(value) else value, write_given, "", scope)
  })
  conditions <- unlist(conditions, use.names = FALSE)
  if (length(conditions)) I(conditions)
}

# For `weights`, `cluster` and `by`, which the command takes by name. An expression is given one, under `define`.
with_column_option <- function(options, name, expression, scope) {
  value <- unquoted_value(expression, scope)
  if (is.null(value)) {
    return(options)
  }
  if (is.symbol(value) || is_string(value)) {
    options[[name]] <- as_utf8(value)
    scope$used <- union(scope$used, options[[name]])
  } else if (!is.language(value)) {
    fail("option", "`", name, "` must be a column of the sites, or an expression of columns.")
  } else if (identical(value, quote(patient()))) {
    options[[name]] <- "patient()"
  } else {
    options[[name]] <- paste0(".", name)
    options$define[[paste0(".", name)]] <- write_given(value, scope)
  }
  options
}
