needs_command("survival", "lme4", "MASS", "nnet")

library(survival)

test_that("a Cox model is coxph's, with a baseline for each site", {
  fit <- fedglm(Surv(days, died) ~ age + arm + strata(smoker), data = hospitals, cluster = ward, method = "ml")
  reference <- coxph(Surv(days, died) ~ age + arm + strata(smoker, hospital), patients, cluster = ward)
  expect_same_fit(fit, reference)
  expect_equal(BIC(fit), BIC(reference))
  expect_equal(summary(fit)$conf.int, summary(reference)$conf.int, tolerance = 1e-6)
  expect_match(printed(summary(fit)), "Hazard ratios.*Each site has its own baseline hazard")
  expect_error(drop1(fit), "robust errors", class = "fedglm_option_error")

  risks <- predict(fit, patients[1:5, ], type = "risk")
  expected <- predict(reference, patients[1:5, ], type = "risk", reference = "zero")
  expect_equal(risks / risks[1], expected / expected[1], tolerance = 1e-6)
})

test_that("an approximate fit says so, is near glm's, and has no deviance", {
  fit <- fedglm(died ~ age, binomial, hospitals, method = "ml", approximate = "uniform", share = 0.25)
  reference <- glm(died ~ age, binomial, patients)
  expect_true(all(abs(coef(fit) - coef(reference)) < 4 * sqrt(diag(vcov(fit)))))
  expect_true(all(diag(vcov(fit)) > diag(vcov(reference))))
  expect_match(printed(summary(fit)), "approximately")
  expect_no_match(printed(summary(fit)), "deviance|AIC")
})

test_that("a mixed model is glmer's", {
  model <- died ~ arm + smoker + (1 | ward)
  fit <- fedglm(model, binomial, hospitals, method = "ml", quadrature = 9)
  expect_same_mixed_fit(fit, mixed_reference(model, patients))
})

test_that("a multinomial model is multinom's", {
  fit <- fedglm(pain ~ arm + smoker, "multinomial", hospitals, method = "ml")
  reference <- nnet::multinom(pain ~ arm + smoker, patients, reltol = 1e-15, trace = FALSE, Hess = TRUE)
  expect_equal(coef(fit), coef(reference), tolerance = 1e-6)
  expect_equal(vcov(fit), vcov(reference), tolerance = 1e-6)
  expect_equal(predict(fit, patients[1:9, ]), predict(reference, patients[1:9, ]))
  expect_equal(tidy(fit)$y.level, rep(c("mild", "bad"), each = 4))
})

test_that("a cumulative model is polr's, with its thresholds first", {
  fit <- fedglm(pain ~ arm + smoker, "cumulative", hospitals, method = "ml")
  reference <- MASS::polr(pain ~ arm + smoker, patients, control = list(reltol = 1e-15))
  expect_equal(coef(fit), c(reference$zeta, coef(reference)), tolerance = 1e-6)
  expect_equal(AIC(fit), AIC(reference))
  expect_equal(predict(fit, patients[1:4, ], "probs"), predict(reference, patients[1:4, ], "probs"), tolerance = 1e-6)
})

test_that("a negative binomial model is glm.nb's", {
  model <- visits ~ arm + offset(log(years))
  fit <- fedglm(model, "negative_binomial", hospitals, method = "ml")
  reference <- MASS::glm.nb(model, patients, control = glm.control(epsilon = 1e-12, maxit = 100))
  expect_same_fit(fit, reference)
  expect_equal(1 / fit$dispersion, reference$theta, tolerance = 1e-6)
  expect_equal(AIC(fit), AIC(reference))
})

test_that("the default method is Firth's for a logistic model, and the output says that R's is not", {
  fit <- fedglm(smoker ~ arm, binomial, hospitals)
  # With one factor, that adds a half to each cell.
  cells <- table(patients$arm, patients$smoker) + 0.5
  log_odds <- unname(log(cells[, 2] / cells[, 1]))
  expect_equal(unname(coef(fit)), c(log_odds[1], log_odds[-1] - log_odds[1]), tolerance = 1e-7)
  expect_match(printed(fit), "mean bias reduction.*R's default is maximum likelihood: method = \"ml\"")
})
