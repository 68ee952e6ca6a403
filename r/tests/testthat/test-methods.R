needs_command()

test_that("the figures of a fit are glm's", {
  fit <- main_fit()
  expect_same_fit(fit, main_glm)
  expect_equal(coef(summary(fit)), coef(summary(main_glm)), tolerance = 1e-6)
  expect_equal(logLik(fit), logLik(main_glm))
  for (figure in c(AIC, BIC, deviance, df.residual, sigma)) expect_equal(figure(fit), figure(main_glm))
  expect_equal(family(fit)$link, "logit")
  expect_equal(confint(fit), confint.default(main_glm), tolerance = 1e-6)
  expect_equal(confint(fit, "age", level = 0.8), confint.default(main_glm, "age", level = 0.8), tolerance = 1e-6)
  expect_match(printed(fit), "Method: maximum likelihood Sites: north, south, west Rows: 570; left out .*: 30")
  expect_match(printed(summary(fit)), "confint() gives Wald intervals", fixed = TRUE)
})

test_that("at the ends of a profile interval, glm's deviance has risen by the quantile", {
  ends <- confint(main_fit(), "age", level = 0.9, intervals = "profile")
  for (end in ends) {
    held <- glm(died ~ arm + smoker + crp + offset(end * age), binomial, patients, control = EXACT)
    expect_equal(deviance(held) - deviance(main_glm), qchisq(0.9, 1), tolerance = 1e-5)
  }
})

test_that("tidy and glance have broom's columns", {
  rows <- tidy(main_fit(), conf.int = TRUE, exponentiate = TRUE)
  expected <- cbind(coef(summary(main_glm)), exp(confint.default(main_glm)))
  expected[, 1] <- exp(expected[, 1])
  expect_named(rows, c("term", "estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"))
  expect_equal(rows$term, names(coef(main_glm)))
  expect_equal(as.matrix(rows[-1]), expected, tolerance = 1e-6, ignore_attr = TRUE)
  figures <- with(main_glm, list(null.deviance = null.deviance, df.null = df.null, AIC = aic, nobs = length(y)))
  expect_equal(as.list(glance(main_fit())[names(figures)]), figures)
})

test_that("update, anova and drop1 give R's tables", {
  smaller <- update(main_fit(), . ~ . - arm)
  reference <- update(main_glm, . ~ . - arm)
  expect_same_fit(smaller, reference)
  expect_same_table(anova(smaller, main_fit()), anova(reference, main_glm, test = "Chisq"))
  expect_same_table(drop1(main_fit(), ~ arm + age), drop1(main_glm, ~ age + arm, test = "Chisq"))
  expect_error(anova(smaller, main_glm), "fits from fedglm", class = "fedglm_option_error")
  smaller$job$options$subset <- "age > 50"
  expect_error(anova(smaller, main_fit()), "differ in their subset", class = "fedglm_option_error")
})

test_that("a saved fit predicts in a new session, with errors and rows that lack a value", {
  new <- data.frame(age = c(50, NA, 70), arm = c("high", "low", "placebo"), smoker = TRUE, crp = 1)
  file <- tempfile()
  on.exit(unlink(file))
  saveRDS(list(fit = main_fit(), new = new), file)
  code <- "library(fedglm); file <- commandArgs(TRUE)
    with(readRDS(file), saveRDS(predict(fit, new, 'response', se.fit = TRUE, interval = 'confidence'), file))"
  processx::run(file.path(R.home("bin"), "Rscript"), c("-e", code, file), env = c("current", R_TESTS = ""))
  found <- readRDS(file)
  expected <- predict(main_glm, new, "response", se.fit = TRUE)
  link <- predict(main_glm, new, se.fit = TRUE)
  expect_equal(found$fit[, "fit"], expected$fit, tolerance = 1e-6)
  expect_equal(found[-1], expected[-1], tolerance = 1e-6)
  expect_equal(found$fit[, "upr"], plogis(link$fit + qnorm(0.975) * link$se.fit), tolerance = 1e-6)
})

test_that("what needs the sites' rows is refused", {
  for (method in c(predict, fitted, residuals, model.frame, model.matrix, weights, plot)) {
    expect_error(method(main_fit()), "rows stay at their sites", class = "fedglm_option_error")
  }
  expect_error(step(main_fit()), "anova\\(fit, update", class = "fedglm_option_error")
  expect_error(predict(main_fit(), patients, type = "terms"), "`type` must be one of", class = "fedglm_option_error")
})

test_that("a linear mixed model has lmer's sigma, fixed effects and predictions", {
  skip_if_not_installed("lme4")
  model <- log(days) ~ age + (1 | ward)
  fit <- fedglm(model, gaussian, hospitals, method = "reml")
  reference <- lme4::lmer(model, patients)
  expect_equal(sigma(fit), sigma(reference), tolerance = 1e-5)
  expect_equal(lme4::fixef(fit), lme4::fixef(reference), tolerance = 1e-5)
  new <- patients[1:3, ]
  expect_equal(predict(fit, new, re.form = NA), predict(reference, new, re.form = NA), tolerance = 1e-5)
  expect_error(predict(fit, new, re.form = NULL), "must be NA", class = "fedglm_option_error")
  expect_error(tidy(fit, effects = "ran_pars"), "`random_effects`", class = "fedglm_option_error")
})
