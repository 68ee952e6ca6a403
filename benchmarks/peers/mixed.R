# One logistic model with a random intercept for `id`, on the pooled files, by Laplace's approximation.
# Usage: mixed.R glmer|glmmTMB FILE...   It takes the columns x1, x2 and so on. Prints what cox.R prints.
arguments <- commandArgs(TRUE)
package <- c(glmer = "lme4", glmmTMB = "glmmTMB")[[arguments[1]]]
suppressMessages({library(package, character.only = TRUE); library(data.table)})
rows <- rbindlist(lapply(arguments[-1], fread))
formula <- reformulate(c(grep("^x", names(rows), value = TRUE), "(1 | id)"), "sick")
began <- proc.time()[["elapsed"]]
model <- get(arguments[1])(formula, rows, binomial)
seconds <- proc.time()[["elapsed"]] - began
estimates <- if (package == "lme4") fixef(model) else fixef(model)$cond
cat(sprintf(
  '{"version": "%s", "seconds": %f, "estimates": [%s]}\n',
  packageVersion(package), seconds, paste(sprintf("%.15g", estimates), collapse = ", ")
))
