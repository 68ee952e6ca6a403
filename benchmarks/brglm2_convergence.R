# Fit each problem in a folder with brglm2 from its own start, and print one line of coefficients a fit.
# Usage: Rscript brglm2_convergence.R FOLDER MAXIT
suppressMessages(library(brglm2))
arguments <- commandArgs(trailingOnly = TRUE)
for (file in list.files(arguments[1], full.names = TRUE)) {
  parts <- strsplit(basename(file), "[-.]")[[1]]
  table <- as.matrix(read.csv(file, header = FALSE))
  # R has no log-log link. It is the complementary log-log model of 1 - y, with the signs reversed.
  mirrored <- parts[2] == "loglog"
  y <- if (mirrored) 1 - table[, 1] else table[, 1]
  for (method in c("mean", "jeffreys")) {
    control <- list(type = c(mean = "AS_mean", jeffreys = "MPL_Jeffreys")[[method]], maxit = as.integer(arguments[2]))
    family <- binomial(if (mirrored) "cloglog" else parts[2])
    fit <- try(suppressWarnings(brglmFit(table[, -1], y, family = family, control = control, intercept = FALSE)), TRUE)
    good <- !inherits(fit, "try-error") && isTRUE(fit$converged) && all(is.finite(fit$coefficients))
    cat(parts[1], method, if (good) sprintf("%.17g", fit$coefficients * (1 - 2 * mirrored)), "\n")
  }
}
