# What R does with a factor by its levels' order, or by coercion, rewritten in the command's terms.
# That needs the levels, and so is only for data frames. Elsewhere the command's error says what to write.

CONVERSIONS <- c("as.numeric", "as.integer", "as.double")

with_levels_spelled_out <- function(expression, scope) {
  if (is_call_to(expression, CONVERSIONS) && length(expression) == 2) {
    conversion_spelled_out(expression, scope)
  } else if (is_call_to(expression, c("==", "!=", "<", "<=", ">", ">=")) && length(expression) == 3) {
    comparison_spelled_out(expression, scope)
  } else if (is_call_to(expression, "relevel") && length(expression) == 3 && is.numeric(expression[[3]])) {
    expression[[3]] <- shared_levels(expression[[2]], scope)[expression[[3]]] %||% expression[[3]]
    expression
  } else {
    expression
  }
}

# Each site's copy, if the expression is the name of a column that is a factor.
factor_copies <- function(expression, scope) {
  if (is.symbol(expression) && !as.character(expression) %in% scope$defined) {
    Filter(is.factor, column_at_sites(scope$sites, as_utf8(expression)))
  }
}

shared_levels <- function(expression, scope) {
  levels <- unique(lapply(factor_copies(expression, scope), levels))
  if (length(levels) > 1) {
    fail("formula", "The places of the levels of `", expression, "` differ between sites. Give each the same levels.")
  }
  unlist(levels)
}

# as.numeric(f) becomes as.numeric(factor(f, levels = ...)), which gives the places of the levels.
# as.numeric(as.character(f)) becomes a sum such as (f == "5") * 5 + (f == "10") * 10.
conversion_spelled_out <- function(expression, scope) {
  inner <- expression[[2]]
  if (is_call_to(inner, "as.character") && length(inner) == 2) {
    levels <- unique(unlist(lapply(factor_copies(inner[[2]], scope), levels)))
    values <- suppressWarnings(as.numeric(levels))
    if (length(levels) && !anyNA(values)) {
      products <- Map(function(level, value) call("*", call("==", inner[[2]], level), value), levels, values)
      expression[[2]] <- Reduce(function(sum, product) call("+", sum, product), products)
    }
  } else {
    levels <- shared_levels(inner, scope)
    if (length(levels)) expression[[2]] <- call("factor", inner, levels = levels)
  }
  expression
}

# f == 2 becomes f == "2". For an ordered factor, f > "mild" becomes as.numeric(f) > 2, by the level's place.
comparison_spelled_out <- function(expression, scope) {
  copies <- factor_copies(expression[[2]], scope)
  other <- expression[[3]]
  if (!length(copies) || (is.language(other) && !is_callers(other, scope))) {
    return(expression)
  }
  level <- as.character(if (is.language(other)) callers_value(other, scope) else other)
  if (is_call_to(expression, c("==", "!="))) {
    expression[[3]] <- level
  } else if (is.ordered(copies[[1]])) {
    place <- match(level, shared_levels(expression[[2]], scope))
    if (anyNA(place)) fail("formula", "In `", deparse1(expression), "`: the factor has no such level.")
    expression[[2]] <- call("as.numeric", expression[[2]])
    expression[[3]] <- place
  }
  expression
}
