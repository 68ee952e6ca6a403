needs_command()

test_that("transforms, curves and interactions have R's names, order and values", {
  knots <- 2
  limits <- list(age = 65)
  model <- died ~ ns(age, df = knots) * relevel(arm, ref = "low") + poly(years, 2) + splines::bs(days, df = 4) +
    factor(stage) * smoker + I(age > limits$age) + (visits > 2) + poly(visits, 1) + scale(I(days^0.5)) +
    cut(years, c(0, 1.5, 3)) + factor(years > 2.5) + log(age + 1 / 3) + as.numeric(pain)
  fit <- fedglm(model, binomial(), hospitals, method = "ml")
  # glm()'s covariance is from the step before its last, so it starts again from its own answer.
  reference <- glm(model, binomial(), patients, start = coef(glm(model, binomial(), patients, control = EXACT)))
  expect_same_fit(fit, reference)
  expect_equal(predict(fit, patients[1:10, ]), predict(reference, patients[1:10, ]), tolerance = 1e-6)
})

test_that("a dot, a subset with the caller's variables, weights and an offset mean what they do to glm", {
  rows <- patients[c("visits", "age", "arm", "smoker", "crp", "years", "stage")]
  cutoff <- 45
  arms <- c("placebo", "high")
  age <- "The column comes first."
  fit <- fedglm(visits ~ . - years - stage - crp + age:arm, "quasipoisson", unname(split(rows, patients$hospital)),
    subset = age > cutoff & arm %in% arms & !is.na(crp), weights = stage / 2, offset = log(years), method = "ml"
  )
  reference <- glm(visits ~ . - years - stage - crp + age:arm, "quasipoisson", rows,
    subset = age > cutoff & arm %in% arms & !is.na(crp), weights = stage / 2, offset = log(years), control = EXACT
  )
  expect_same_fit(fit, reference)
  expect_equal(coef(summary(fit)), coef(summary(reference)), tolerance = 1e-6)
  expect_equal(labels(terms(fit)), labels(terms(reference)))
  expect_equal(fit$sites, c("site1", "site2", "site3"))
  expect_same_table(anova(fit, test = "F"), anova(reference, test = "F"))
})

test_that("counts, a link, a single data frame and an aliased column", {
  rows <- transform(patients, months = 12 * age)
  model <- cbind(visits, stage) ~ 0 + arm + age + months + smoker:years
  fit <- suppressWarnings(fedglm(model, binomial("cloglog"), rows, method = "ml"))
  # glm() finds aliases to within its epsilon, and so needs the usual one.
  expect_equal(is.na(coef(fit)), is.na(coef(glm(model, binomial("cloglog"), rows))))
  reference <- glm(update(model, . ~ . - months), binomial("cloglog"), rows, control = EXACT)
  expect_equal(coef(fit, complete = FALSE), coef(reference), tolerance = 1e-6)
  expect_equal(vcov(fit, complete = FALSE), vcov(reference), tolerance = 1e-6)
  expect_equal(BIC(fit), BIC(reference))
  expect_match(printed(summary(fit)), "1 not defined because of singularities.* months NA NA NA NA")
})

test_that("what R does with a factor's levels and their order works on data frames", {
  rows <- transform(patients, pain = as.ordered(pain), dose = factor(10 * stage, c(30, 10, 20)))
  model <- died ~ relevel(arm, 2) + as.numeric(as.character(dose)) + I(dose == 10) + as.integer(pain):age
  least <- "mild"
  fit <- fedglm(model, binomial, rows, subset = pain >= least, method = "ml")
  expect_same_fit(fit, glm(model, binomial, rows, subset = pain >= least, control = EXACT))
})

test_that("an expression's text is read back by R as the same expression", {
  scope <- new_scope(as_sites(patients, NULL), list(list2env(list(k = -3, third = 1 / 3), parent = baseenv())))
  read_back <- function(expression) str2lang(write_expression(expression, scope))
  expect_equal(read_back(quote(-age^2 - (crp - 1) / 2:3)), quote(-age^2 - (crp - 1) / 2:3))
  expect_equal(read_back(bquote(.(quote(age + crp)) * years)), quote((age + crp) * years))
  expect_equal(read_back(quote(k^age)), quote((-3)^age))
  expect_identical(read_back(quote(age * third))[[3]], 1 / 3)
  long <- str2lang(paste0("x", 1:1500, collapse = " + "))
  expect_identical(read_back(long), long)
})

test_that("R's families become the command's options", {
  skip_if_not_installed("MASS")
  expect_equal(with_family(list(), Gamma("log")), list(family = "Gamma", link = "log"))
  expect_equal(with_family(list(link = "probit"), binomial), list(link = "probit", family = "binomial"))
  expect_equal(with_family(list(), quasibinomial), list(family = "binomial", dispersion = "pearson"))
  expect_equal(with_family(list(), MASS::negative.binomial(1 / 3))$dispersion, 3)
})
