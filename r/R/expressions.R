# R's expressions as the command's text. deparse() will not do: it rounds numbers, and writes escapes in strings.

BINDING <- c(
  "~" = 1, "|" = 2, "||" = 2, "&" = 3, "&&" = 3, "<" = 5, "<=" = 5, ">" = 5, ">=" = 5, "==" = 5, "!=" = 5,
  "+" = 6, "-" = 6, "*" = 7, "/" = 7, "%in%" = 8, "%%" = 8, "%/%" = 8, ":" = 9, "^" = 11
)
PREFIX_BINDING <- c("!" = 4, "-" = 10, "+" = 10)

write_expression <- function(expression, scope) {
  if (!is.language(expression)) {
    return(write_constant(expression, scope, expression))
  }
  if (is_callers(expression, scope)) {
    return(write_constant(callers_value(expression, scope), scope, expression))
  }
  if (is.symbol(expression)) {
    name <- as_utf8(expression)
    scope$used <- union(scope$used, name)
    return(write_name(name))
  }
  if (is_call_to(expression, "(")) {
    return(paste0("(", write_expression(expression[[2]], scope), ")"))
  }
  expression <- with_levels_spelled_out(expression, scope)
  if (is.finite(binding_of(expression))) write_operation(expression, scope) else write_call(expression, scope)
}

write_name <- function(name) {
  is_plain <- grepl("^[A-Za-z.][A-Za-z0-9._]*$", name, perl = TRUE) && make.names(name) == name
  if (is_plain || !nzchar(name)) name else paste0("`", name, "`")
}

# How tightly its operator binds, or Inf if it has none.
binding_of <- function(expression) {
  bindings <- if (length(expression) == 2) PREFIX_BINDING else BINDING
  if (is_call_to(expression, names(bindings))) bindings[[as.character(expression[[1]])]] else Inf
}

write_operation <- function(expression, scope) {
  binding <- binding_of(expression)
  # An expression that was built, and not typed, may lack the brackets that its shape needs.
  operand <- function(inner, least) {
    text <- write_expression(inner, scope)
    is_negative_base <- binding > PREFIX_BINDING[["-"]] && startsWith(text, "-")
    if (binding_of(inner) < least || is_negative_base) paste0("(", text, ")") else text
  }
  if (length(expression) == 2) {
    return(paste0(as.character(expression[[1]]), operand(expression[[2]], binding)))
  }
  if (is_call_to(expression, "^")) {
    return(paste0(operand(expression[[2]], binding + 1), "^", operand(expression[[3]], binding)))
  }
  # A loop, since a sum of a thousand terms is too deep for recursion.
  links <- list()
  while (length(expression) == 3 && binding_of(expression) == binding) {
    links <- c(list(expression), links)
    expression <- expression[[2]]
  }
  text <- operand(expression, binding)
  for (link in links) {
    operator <- as.character(link[[1]])
    text <- paste(text, operator, operand(link[[3]], binding + 1), sep = if (operator %in% c(":", "/")) "" else " ")
  }
  text
}

write_call <- function(expression, scope) {
  head <- expression[[1]]
  if (!is_call_to(head, "::") && make.names(deparse1(head)) != deparse1(head)) {
    fail("formula", "`", deparse1(expression), "` cannot be computed at the sites. See ?fedglm for what can.")
  }
  arguments <- as.list(expression)[-1]
  texts <- vapply(arguments, write_expression, "", scope)
  keywords <- names_or_blanks(arguments)
  paste0(deparse1(head), "(", paste0(keywords, ifelse(nzchar(keywords), " = ", ""), texts, collapse = ", "), ")")
}

# `source` is the expression that gave the value.
write_constant <- function(value, scope, source) {
  if (is.list(value) && !is.object(value)) {
    return(write_call(as.call(c(quote(list), value)), scope))
  }
  texts <- if (is.factor(value) || is.character(value)) {
    write_strings(protect_if_level(as_utf8(value), scope$sites))
  } else if (inherits(value, "Date")) {
    sprintf("as.Date(\"%s\")", format(value))
  } else if (inherits(value, "POSIXct")) {
    sprintf("as.POSIXct(\"%s\")", format(value, "%Y-%m-%d %H:%M:%OS6", tz = "UTC"))
  } else if (is.logical(value)) {
    as.character(value)
  } else if (is.numeric(value) && !inherits(value, "integer64")) {
    number_text(as.double(value))
  }
  if (!length(texts)) {
    fail(
      "formula", "`", strtrim(deparse1(source), 60), "` is no column, and its value is ",
      if (length(value)) paste("a", class(value)[1]) else "empty", ". A constant must be numbers, text or dates."
    )
  }
  texts[is.na(value)] <- "NA"
  if (length(texts) == 1) texts else paste0("c(", paste(texts, collapse = ", "), ")")
}

# The command's strings have no escapes.
write_strings <- function(texts) {
  has_double <- grepl("\"", texts, fixed = TRUE)
  if (any(has_double & grepl("'", texts, fixed = TRUE))) {
    fail("formula", "Text in a formula or a condition cannot hold both kinds of quote. Rename that level.")
  }
  ifelse(has_double, paste0("'", texts, "'"), paste0("\"", texts, "\""))
}

# An option may hold an expression as such, as a one-sided formula, or as text.
write_given <- function(given, scope) {
  if (inherits(given, "formula") && length(given) == 2) {
    given <- given[[2]]
  } else if (is_string(given)) {
    parsed <- tryCatch(str2lang(given), error = function(error) NULL)
    if (is.null(parsed)) {
      # The command's grammar has more than R's, and its errors show the place. Any column may be in it.
      scope$used <- union(scope$used, ".")
      return(given)
    }
    given <- parsed
  }
  if (is.language(given) && is_callers(given, scope)) fail_for_no_column(given)
  write_expression(given, scope)
}
