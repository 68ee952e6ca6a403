# A model's formula, as the command's text.

as_model_formula <- function(formula, caller) {
  if (is_string(formula) || is.call(formula)) {
    formula <- tryCatch(stats::as.formula(formula, caller), error = function(error) NULL)
  }
  if (!inherits(formula, "formula") || length(formula) != 3) {
    fail("formula", "`formula` must have a response and terms, as in died ~ age + arm.")
  }
  environment(formula) <- environment(formula) %||% caller
  formula
}

# Its variables, with the names that glm() would give them.
formula_variables <- function(formula) {
  found <- tryCatch(
    stats::terms(formula, allowDotAsName = TRUE),
    error = function(error) fail("formula", "R cannot read this formula: ", conditionMessage(error), ".")
  )
  variables <- as.list(attr(found, "variables"))[-1]
  stats::setNames(variables, rownames(attr(found, "factors")) %||% vapply(variables, deparse1, ""))
}

# Gives the `text`; and as `names`, R's name for each variable, by the text that stands for it there.
write_formula <- function(formula, scope) {
  variables <- formula_variables(formula)
  texts <- vapply(variables, write_given, "", scope)
  sides <- vapply(as.list(formula)[-1], write_expression, "", scope)
  list(text = paste(sides, collapse = " ~ "), names = stats::setNames(names(variables), texts))
}

# Whether the command tells the family from the formula.
implies_family <- function(formula) {
  any(c("Surv", "strata") %in% setdiff(all.names(formula), all.vars(formula)))
}

# As glm() keeps it, so that update() can change it.
with_dot_expanded <- function(formula, columns) {
  right <- length(formula)
  if (right > 0 && "." %in% all.vars(formula[[right]])) {
    sum <- Reduce(function(sum, column) call("+", sum, column), lapply(columns, as.name)) %||% 1
    formula[[right]] <- do.call(substitute, list(formula[[right]], list(. = call("(", sum))))
    formula <- stats::formula(stats::terms(formula, simplify = TRUE))
  }
  formula
}
