# Methods that R's own fits have, and these lack. Without them R's defaults would run, and some would give an answer:
# model.frame() would take whatever in the workspace has the columns' names.

fitted.fedglm <- function(object, ...) fail_for_rows("fitted values")

residuals.fedglm <- function(object, ...) fail_for_rows("residuals")

model.frame.fedglm <- function(formula, ...) fail_for_rows("model frame")

model.matrix.fedglm <- function(object, ...) fail_for_rows("model matrix")

weights.fedglm <- function(object, ...) fail_for_rows("weights to give")

fail_for_rows <- function(what) {
  fail("option", "A fit has no ", what, ", since rows stay at their sites. Use predict() with `newdata` of your own.")
}

plot.fedglm <- function(x, ...) {
  fail("option", "A fit has no residuals to plot, since rows stay at their sites. Fit it with `checks = TRUE`.")
}

# For step(), add1() and MASS::stepAIC(), which call it first.
extractAIC.fedglm <- function(fit, ...) {
  fail(
    "option", "step() and add1() cannot take this fit. To test a further term, use ",
    "anova(fit, update(fit, . ~ . + x)). To select terms, run `fedglm step` in a terminal."
  )
}
