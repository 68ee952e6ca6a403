needs_command()
skip_on_os("windows")

sandbox <- local_sandbox("strict", environment())

test_that("a job can be left with the hub, and taken up again", {
  fit <- function(...) fedglm(died ~ age + smoker, binomial, federation = sandbox$federation, method = "ml", ...)
  expect_output(print(fit(detach = TRUE)), "The hub has job")
  expect_warning(result <- fit(resume = TRUE), "not run twice", class = "fedglm_warning")
  expect_true(result$sealed)
  expect_same_fit(result, glm(died ~ age + smoker, binomial, patients, control = EXACT))
})

test_that("an interrupt cancels a job that waits at the hub", {
  cutoff <- 50
  expect_true(interrupted_at(
    "waiting for approval.*of the custom `age > 50`",
    fedglm(died ~ age, binomial, federation = sandbox$federation, subset = age > cutoff, timeout = 60)
  ))
  expect_match(run_command("fedglm", "jobs", "--federation", sandbox$federation), "cancelled .* where age > 50")
})
