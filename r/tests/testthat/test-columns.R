needs_command("tibble")

test_that("any column and any level reaches the model as R has it", {
  set.seed(1)
  n <- nrow(patients)
  odd <- c("z, last", "NA", "", " padded ", "say \"no\"", "two\nlines", "NULL", "\u00e9t\u00e9", "it's; $(x)")
  rows <- tibble::tibble(
    `heart rate` = rnorm(n) / 3,
    odd = factor(sample(odd, n, TRUE), c("unused", odd)),
    dose = factor(sample(c("10", "2", "2.0", "007"), n, TRUE), c("10", "2.0", "007", "2")),
    day = sample(c("2020-01-02", "2019-05-06"), n, TRUE),
    town = sample(c("bonn", "Celle", "aachen"), n, TRUE),
    admitted = as.Date("2021-01-01") + sample(400, n, TRUE),
    stay = as.difftime(runif(n, 1, 90), units = "hours"),
    smoker = replace(patients$smoker, 1:5, NA),
    crp = replace(patients$crp, 6:9, NaN),
    unusable = as.list(seq_len(n))
  )
  rows[["gr\u00f6\u00dfe"]] <- rnorm(n)
  rows$dose[patients$hospital == "north" & rows$dose == "10"] <- "2"
  sites <- split(rows, patients$hospital)
  sites$north$dose <- droplevels(sites$north$dose)
  since <- as.Date("2021-01-15")
  model <- `heart rate` ~ odd + dose + day + town + admitted + stay + smoker + crp + I(odd == "NA"):crp
  model <- update(model, paste(". ~ . + `gr\u00f6\u00dfe`"))

  fit <- fedglm(model, data = sites, subset = admitted >= since & odd != "two\nlines" | dose == "007", method = "ml")
  reference <- glm(model, data = rows, subset = admitted >= since & odd != "two\nlines" | dose == "007")
  expect_equal(coef(fit), coef(reference), tolerance = 1e-9)
  expect_same_fit(fit, reference)
  expect_equal(fit$warnings, character())
  expect_equal(predict(fit, rows[1:40, ]), predict(reference, rows[1:40, ]), tolerance = 1e-9)
})

test_that("a factor response keeps its event, and an ordered factor's contrasts are said to differ", {
  rows <- transform(patients, outcome = factor(died, 0:1, c("well", "ill")), pain = as.ordered(pain))
  fit <- fedglm(outcome ~ pain, "binomial", split(rows, rows$hospital), method = "ml", ratios = TRUE)
  reference <- glm(outcome ~ pain, binomial, rows, contrasts = list(pain = "contr.treatment"), control = EXACT)
  expect_same_fit(fit, reference)
  expect_match(printed(fit), "the event is \"ill\".*Odds ratios.*R gives an ordered factor polynomial contrasts")
})

test_that("sites that disagree on a column's type or units are refused", {
  refused <- function(first, second, cause) {
    sites <- list(data.frame(y = 1:2, x = first), data.frame(y = 1:2, x = second))
    expect_error(fedglm(y ~ x, data = sites), cause, class = "fedglm_data_error")
  }
  refused(1:2, factor(1:2), "`x` is text or a factor at some sites")
  refused(as.difftime(1:2, units = "days"), as.difftime(1:2, units = "hours"), "not in the same units")
})
