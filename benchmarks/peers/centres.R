# The effect of `arm` in each simulated trial of a file, by glmer and by a meta-analysis of each centre's own fit.
# Usage: centres.R FILE   Prints CSV: the trial, the tool, the estimate, its error, and the deviation between centres.
suppressMessages({library(lme4); library(metafor); library(brglm2)})
quietly <- function(fit) tryCatch(suppressMessages(suppressWarnings(fit)), error = function(error) c(NA, NA, NA))
by_glmer <- function(rows) {
  fit <- glmer(died ~ arm + x + (1 + arm | centre), rows, binomial)
  c(coef(summary(fit))["arm", 1:2], attr(VarCorr(fit)$centre, "stddev")[2])
}
# A centre's ML estimate is often infinite, so each is fitted by Firth's method.
by_meta_analysis <- function(rows) {
  own <- sapply(split(rows, rows$centre), function(each) {
    coef(summary(glm(died ~ arm + x, binomial, each, method = "brglmFit")))["arm", 1:2]
  })
  pooled <- rma(own[1, ], sei = own[2, ], method = "REML", control = list(stepadj = 0.5, maxiter = 1000))
  c(pooled$b, pooled$se, sqrt(pooled$tau2))
}
rows <- read.csv(commandArgs(TRUE)[1])
for (trial in split(rows, rows$trial)) {
  cat(trial$trial[1], "glmer", quietly(by_glmer(trial)), sep = ",", fill = TRUE)
  cat(trial$trial[1], "meta-analysis", quietly(by_meta_analysis(trial)), sep = ",", fill = TRUE)
}
