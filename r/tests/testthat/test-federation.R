needs_command("survival", "lme4")
skip_on_os("windows")

sandbox <- local_sandbox("default", environment())
# The agents read files, in which text has no order.
pooled <- transform(patients, arm = as.character(arm))

test_that("agents give what glm, coxph and glmer give on the pooled rows", {
  cutoff <- 50
  age <- "The column comes first."
  fit <- fedglm(died ~ age + arm * smoker, binomial,
    federation = sandbox$federation, subset = age > cutoff, method = "ml",
    levels = list(arm = levels(patients$arm))
  )
  expect_same_fit(fit, glm(died ~ age + arm * smoker, binomial, patients, subset = age > cutoff, control = EXACT))

  fit <- fedglm(Surv(days, died) ~ arm + smoker, federation = sandbox$federation, method = "ml")
  strata <- survival::strata
  expect_same_fit(fit, survival::coxph(survival::Surv(days, died) ~ arm + smoker + strata(hospital), pooled))

  model <- died ~ arm + smoker + (1 | ward)
  fit <- fedglm(model, binomial, federation = sandbox$federation, method = "ml", quadrature = 9)
  expect_same_mixed_fit(fit, mixed_reference(model, pooled))
})

agent_log <- function(site) readLines(file.path(sandbox$folder, site, "agent.log"))

test_that("an interrupt ends the job at every agent", {
  count <- function(message) {
    vapply(names(hospitals), function(site) sum(grepl(message, agent_log(site), fixed = TRUE)), 0)
  }
  before <- count("job closed")
  file <- tempfile()
  # The profiles take many rounds more, and only their end would write the file.
  expect_true(interrupted_at("fitting", fedglm(died ~ age + arm * smoker, binomial,
    federation = sandbox$federation, subset = age > 50, intervals = "profile", progress = TRUE, json = file
  )))
  expect_equal(count("job closed"), before + 1)
  expect_false(file.exists(file))
})

test_that("a job that waits for a custodian says why, and goes on once approved", {
  policy <- file.path(sandbox$folder, "north", "policy.toml")
  writeLines(sub("require_approval = false", "require_approval = true", readLines(policy)), policy)
  fit <- function(...) fedglm(died ~ smoker, binomial, federation = sandbox$federation, method = "ml", ...)
  expect_error(suppressMessages(fit(timeout = 0.5)), "Still waiting", class = "fedglm_refused_error")

  reasons <- character()
  approve <- function(message) {
    reasons <<- c(reasons, conditionMessage(message))
    hash <- sub(".*hash ([0-9a-f]+).*", "\\1", conditionMessage(message))
    run_command("fedglm-site", "approve", hash, "--config", file.path(sandbox$folder, "north", "site.toml"))
    invokeRestart("muffleMessage")
  }
  approved <- withCallingHandlers(fit(timeout = 60), fedglm_waiting = approve)
  expect_match(reasons, "waiting for approval at site north")
  expect_same_fit(approved, glm(died ~ smoker, binomial, patients, control = EXACT))
})
