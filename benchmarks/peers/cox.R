# One plain Cox fit by coxph, on the pooled files. data.table reads them, which is R's fastest way.
# Usage: cox.R FORMULA FILE...   The columns x1, x2 and so on are added to the formula. Prints what cox.py prints.
suppressMessages({library(survival); library(data.table)})
arguments <- commandArgs(TRUE)
rows <- rbindlist(lapply(arguments[-1], fread), idcol = "site")
formula <- as.formula(paste(c(arguments[1], grep("^x", names(rows), value = TRUE)), collapse = " + "))
began <- proc.time()[["elapsed"]]
model <- coxph(formula, rows)
cat(sprintf(
  '{"version": "%s", "seconds": %f, "estimates": [%s]}\n',
  packageVersion("survival"), proc.time()[["elapsed"]] - began, paste(sprintf("%.15g", coef(model)), collapse = ", ")
))
