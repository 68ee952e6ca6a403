# glmnet's logistic lasso path at its defaults, from one CSV file. Prints what fit.py prints, with the estimates at the
# penalty of the least BIC.
suppressMessages(library(glmnet))
began <- proc.time()[["elapsed"]]
rows <- data.table::fread(commandArgs(TRUE)[1])
path <- glmnet(as.matrix(rows[, -1]), rows[[1]], family = "binomial")
estimates <- coef(path)[, which.min(deviance(path) + log(nrow(rows)) * path$df)]
names(estimates)[1] <- "Intercept"
cat(sprintf(
  '{"version": "%s", "seconds": %f, "estimates": {%s}}\n',
  packageVersion("glmnet"), proc.time()[["elapsed"]] - began,
  paste(sprintf('"%s": %.15g', names(estimates), estimates), collapse = ", ")
))
