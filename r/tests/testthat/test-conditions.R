test_that("a missing command is an error that says how to install it", {
  old <- options(fedglm.command = file.path(tempdir(), "nowhere"))
  on.exit(options(old))
  expect_error(fedglm(died ~ age, binomial, hospitals), "nowhere.*pip install", class = "fedglm_command_error")
})

test_that("a command that gives no answer is an error with what it said", {
  skip_on_os("windows")
  script <- tempfile("old command ")
  writeLines(c("#!/bin/sh", "echo \"No such command '$1'.\" >&2", "exit 2"), script)
  Sys.chmod(script, "700")
  old <- options(fedglm.command = script)
  on.exit(options(old))
  # More rows than a pipe holds, so that it also stops reading them.
  many <- data.frame(y = numeric(2e5))
  expect_error(fedglm(y ~ 1, data = many), "Upgrade it.*No such command 'call'", class = "fedglm_command_error")
})

test_that("bad arguments are refused before the command starts", {
  refused <- function(code, cause, kind = "option") expect_error(code, cause, class = sprintf("fedglm_%s_error", kind))
  own <- patients$age
  refused(fedglm(~age, binomial, hospitals), "must have a response", "formula")
  refused(fedglm(died ~ own, binomial, hospitals), "`own` names no column", "formula")
  refused(fedglm(died ~ age[1], binomial, hospitals), "cannot be computed at the sites", "formula")
  refused(fedglm(died ~ age, binomial, hospitals, weights = patients$age), "named without", "formula")
  refused(fedglm(died ~ age, binomial, hospitals, subset = own > 50), "names no column", "formula")
  refused((function(rows) fedglm(died ~ age, binomial, hospitals, subset = rows))(age > 50), "In `rows`", "formula")
  refused(fedglm(died ~ age, hospitals), "data = hospitals")
  refused(fedglm(died ~ age, 2, hospitals), "`family` must be")
  refused(fedglm(died ~ age, binomial, "sandbox/federation.toml"), "federation = ")
  refused(fedglm(died ~ age, quasi, hospitals), "no quasi\\(\\) family")
  refused(fedglm(died ~ age, binomial("probit"), hospitals, link = "log"), "has the link probit")
  refused(fedglm(died ~ age, binomial, as.matrix(1:4)), "`data` must be a list")
  refused(fedglm(died ~ age, binomial, hospitals, federation = "f.toml"), "not both")
  refused(fedglm(died ~ age, binomial, hospitals, "ml"), "by its name")
  refused(fedglm(died ~ age, binomial, hospitals, na.action = na.omit), "always left out")
  refused(fedglm(died ~ age, binomial, hospitals, nAGQ = 1), "Use `quadrature`")
  refused(fedglm(died ~ age, data = hospitals, famly = binomial), "`famly` is no option")
  refused(fedglm(died ~ age, binomial, hospitals, progress = "yes"), "TRUE or FALSE")
})

test_that("a remedy names R's arguments, and not flags", {
  text <- "Use `--method mean`, `--max-iterations 50`, `--widen` or `--checkpoint FILE`."
  in_r <- "Use `method = \"mean\"`, `max_iterations = 50`, `widen = TRUE` or `checkpoint`."
  expect_equal(with_r_arguments(text), in_r)
})

needs_command()

test_that("the command's errors keep their kind", {
  expect_error(fedglm(died ~ agee, binomial, hospitals), "Did you mean `age`", class = "fedglm_formula_error")
  expect_error(fedglm(died ~ age, binomial, hospitals, metod = "ml"), "`method`", class = "fedglm_option_error")
  infinite <- transform(patients, age = replace(age, 3, Inf))
  expect_error(fedglm(died ~ age, binomial, list(`St. Mary` = infinite)), "St. Mary.*age", class = "fedglm_data_error")
})

test_that("progress shows, no row is ever in a file, and an infinite estimate is a warning", {
  files <- function() list.files(tempdir(), recursive = TRUE, all.files = TRUE)
  before <- files()
  seen <- list()
  look <- function(message) {
    seen[[conditionMessage(message)]] <<- files()
    invokeRestart("muffleMessage")
  }
  rows <- transform(patients, died = died * (arm != "high"))
  watched <- function(code) withCallingHandlers(code, fedglm_progress = look)
  expect_warning(
    fit <- watched(fedglm(died ~ arm, binomial, rows, method = "ml", progress = TRUE)),
    "`armhigh`",
    class = "fedglm_warning"
  )
  expect_match(names(seen), "fitting: round", all = FALSE)
  expect_equal(unique(unname(seen)), list(before))
  expect_equal(coef(fit)[["armhigh"]], -Inf)
  expect_match(printed(summary(fit)), "DID NOT CONVERGE")
})
