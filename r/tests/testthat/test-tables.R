needs_command("survival")

test_that("a summary has R's counts, means and quartiles", {
  table <- fedglm_summarise(~ crp + arm, hospitals, by = died, subset = age > 50)
  kept <- patients[patients$age > 50 & patients$died == 1, ]
  rows <- subset(as.data.frame(table), group == "1")
  figures <- rows[rows$variable == "crp", c("mean", "std_dev", "q1", "median", "q3")]
  crp <- na.omit(kept$crp)
  expect_equal(unlist(figures), c(mean(crp), sd(crp), quantile(crp, 1:3 / 4)), ignore_attr = TRUE)
  expect_equal(with(rows[rows$variable == "arm", ], setNames(count, level)), c(table(kept$arm)))
  expect_output(print(table), "Table 1")
})

test_that("curves are survfit's on the grid, and can be drawn", {
  curves <- fedglm_survival(Surv(days, died) ~ arm, hospitals, time_grid = 100, subset = days <= 1000)
  rows <- transform(patients[patients$days <= 1000, ], days = 100 * ceiling(days / 100))
  reference <- survival::survfit(survival::Surv(days, died) ~ 1, rows, subset = arm == "low")
  found <- subset(tidy(curves), group == "low" & time %in% reference$time)
  expect_equal(found$estimate, reference$surv)
  expect_equal(found$n.risk, reference$n.risk)
  expect_equal(curves$medians$group, levels(patients$arm))
  found <- subset(summary(curves, times = c(200, 500)), group == "low")
  expected <- summary(reference, times = c(200, 500))
  expect_equal(found[c("n.risk", "estimate", "conf.low")], expected[c("n.risk", "surv", "lower")], ignore_attr = TRUE)
  expect_error(summary(curves, times = 365), "`time_grid`", class = "fedglm_option_error")

  pdf(NULL)
  on.exit(dev.off())
  dev.control("enable")
  plot(curves, fun = "event", lty = 1:3)
  # The device's record has the arguments of plot.xy() for the empty frame, and then for each curve.
  arguments <- lapply(recordPlot()[[1]], function(entry) as.list(entry[[2]]))
  drawn <- Filter(function(each) identical(each[[1]]$name, "C_plotXY"), arguments)[-1]
  low <- setNames(drawn[[2]][2:5], c("xy", "type", "pch", "lty"))
  expect_equal(with(low$xy, y[x %in% reference$time]), 1 - reference$surv)
  expect_equal(low$lty, 2)
  plot(curves, conf.int = TRUE, xaxs = "i")
  expect_equal(par("usr")[1:2], c(0, 1000))
})

test_that("a study gives fits with R's names, its failures and its report", {
  folder <- tempfile()
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  plan <- file.path(folder, "plan.toml")
  writeLines(con = plan, c(
    "format = 1", "title = 'Deaths'", "purpose = 'A test.'",
    "[[cohort]]", "label = 'Older'", "keep = 'age > 50'",
    "[[analysis]]", "name = 'main'", "formula = 'died ~ arm + poly(age,2)'", "family = 'binomial'", "method = 'ml'",
    "[[analysis]]", "name = 'baseline'", "kind = 'summarise'", "variables = ['age']",
    "[[analysis]]", "name = 'broken'", "formula = 'days ~ age'", "family = 'binomial'"
  ))
  expect_warning(study <- fedglm_study(plan, hospitals, out = folder), "`broken` failed", class = "fedglm_warning")
  older <- patients[patients$age > 50, ]
  expect_same_fit(study$results$main, glm(died ~ arm + poly(age, 2), binomial, older, control = EXACT))
  expect_equal(study$results$baseline$rows$mean, mean(older$age))
  for (method in c(anova, update)) {
    expect_error(method(study$results$main), "does not have its sites", class = "fedglm_option_error")
  }
  expect_s3_class(study$failures$broken, "fedglm_data_error")
  expect_true(file.exists(file.path(folder, "report.html")))
})
