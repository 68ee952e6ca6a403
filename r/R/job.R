# What the functions that reach the sites have in common.

# A job is the `sites` and the command's `options`. Its scope has noted the columns that these need.
new_job <- function(options, scope) {
  needs_all <- "." %in% scope$used || !is.null(options[["read"]])
  sites <- with_columns(scope$sites, if (!needs_all) scope$used)
  options[["read"]] <- with_declared_text(options[["read"]], sites)
  list(sites = sites, options = options)
}

run_job <- function(name, subject, job, inherited = list()) {
  options <- job$options
  request <- list(
    `function` = name, subject = subject, options = options[names(options) != "progress"], inherited = inherited
  )
  ask(request, job$sites, options[["progress"]])
}

# The R object for an answer of any kind. `...` is for a fit.
as_result <- function(answer, ...) {
  switch(answer$kind,
    fit = new_fit(answer, ...),
    job = structure(answer[c("id", "state", "title")], class = "fedglm_job"),
    study = new_study(answer),
    new_table(answer)
  )
}

with_its_warnings <- function(result) {
  warn_of_each(result$warnings)
  result
}

print.fedglm_job <- function(x, ...) {
  say("The hub has job ", substr(x$id, 1, 8), ": ", x$title)
  say("For the result of a fit or a study, make the same call with `resume = TRUE` in place of `detach`.")
  say("In a terminal, `fedglm jobs wait ", substr(x$id, 1, 8), "` gives that of any job.")
  invisible(x)
}

# Another job on a fit's sites and rows. `options` replace those of the fit.
run_again <- function(fit, name, subject, options) {
  if (is.null(fit$job)) fail_without_sites()
  of_that_run <- c(FILE_OPTIONS, "detach", "resume", "progress")
  inherited <- fit$job$options[!names(fit$job$options) %in% of_that_run]
  options$progress <- options[["progress"]] %||% fit$job$options[["progress"]]
  answer <- run_job(name, subject, list(sites = fit$job$sites, options = options), inherited)
  if (answer$kind == "job") {
    fail("option", "Job ", substr(answer$id, 1, 8), " is left with the hub. Ask again with `resume = TRUE`.")
  }
  answer
}

fail_without_sites <- function() {
  fail("option", "A fit from a study does not have its sites. Fit the model with fedglm(), or add to the plan.")
}
