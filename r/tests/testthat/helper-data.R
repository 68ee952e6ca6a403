# Each call of the command takes about a second. So tests share their fits, and one model tries many things at once.

library(splines)

options(fedglm.progress = FALSE)

EXACT <- glm.control(epsilon = 1e-14, maxit = 100)

needs_command <- function(...) {
  skip_if(inherits(try(find_command(), silent = TRUE), "try-error"), "The fedglm command is not installed.")
  for (package in c(...)) skip_if_not_installed(package)
}

# Simulated patients of three hospitals, each with ten wards of its own.
patients <- local({
  set.seed(20240314)
  n <- 600
  ward <- rep(1:30, each = 20)
  rows <- data.frame(
    hospital = factor(c("north", "south", "west")[(ward - 1) %/% 10 + 1]),
    ward = paste0("w", ward),
    age = round(rnorm(n, 60, 10)),
    crp = rlnorm(n),
    arm = factor(sample(c("placebo", "low", "high"), n, TRUE), c("placebo", "low", "high")),
    smoker = runif(n) < 0.4,
    stage = sample(1:3, n, TRUE),
    years = runif(n, 1, 3)
  )
  risk <- 0.04 * (rows$age - 60) - 0.5 * (rows$arm == "high") + 0.5 * rows$smoker + rnorm(30, sd = 0.7)[ward]
  rows$died <- rbinom(n, 1, plogis(risk))
  rows$days <- ceiling(rexp(n, exp(risk) / 300))
  rows$visits <- rnbinom(n, mu = exp(risk) * rows$years, size = 2)
  rows$pain <- cut(risk + rlogis(n), c(-Inf, -0.5, 1, Inf), c("none", "mild", "bad"))
  rows$crp[seq(5, n, by = 20)] <- NA
  rows
})
hospitals <- split(patients, patients$hospital)

# It gives the same value each time, and makes it only if a test asks.
shared <- function(value) function() value

main_fit <- shared(fedglm(died ~ age + arm + smoker + crp, binomial, hospitals, method = "ml"))
main_glm <- glm(died ~ age + arm + smoker + crp, binomial, patients, control = EXACT)

# Names and order count too.
expect_same_fit <- function(fit, reference, tolerance = 1e-6) {
  expect_equal(coef(fit), coef(reference), tolerance = tolerance)
  expect_equal(vcov(fit), vcov(reference), tolerance = tolerance)
  expect_equal(as.numeric(logLik(fit)), as.numeric(logLik(reference)), tolerance = tolerance)
  expect_equal(nobs(fit), nobs(reference))
}

expect_same_table <- function(table, reference) {
  expect_equal(as.matrix(table), as.matrix(reference), tolerance = 1e-6)
}

printed <- function(value) gsub("\\s+", " ", paste(capture.output(print(value)), collapse = " "))

mixed_reference <- function(model, rows) {
  control <- lme4::glmerControl("bobyqa", optCtrl = list(rhoend = 1e-10), tolPwrss = 1e-12)
  lme4::glmer(model, rows, binomial, nAGQ = 9, control = control)
}

# glmer() takes its covariance from numerical derivatives, which have fewer digits.
expect_same_mixed_fit <- function(fit, reference) {
  expect_equal(coef(fit), lme4::fixef(reference), tolerance = 1e-5)
  expect_equal(vcov(fit), as.matrix(vcov(reference)), tolerance = 1e-4)
  expect_equal(fit$random_effects$std_dev, unname(lme4::getME(reference, "theta")), tolerance = 1e-5)
  expect_equal(AIC(fit), AIC(reference), tolerance = 1e-8)
}
