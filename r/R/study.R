fedglm_study <- function(plan, data = NULL, ..., federation = NULL, out = NULL) {
  if (missing(plan) || !is_string(plan)) {
    fail("option", "`plan` must be the path of a plan, which is a TOML file.")
  }
  options <- given_options(..., out = out)
  scope <- new_scope(as_sites(data, federation), list(parent.frame()), options)
  # Only the command reads the plan, so any column may be in it.
  scope$used <- "."
  study <- as_result(run_job("study", path.expand(plan), new_job(write_options(options, scope), scope)))

  warn_of_each(study$warnings)
  for (name in names(study$results)) {
    warn_of_each(sprintf("In `%s`: %s", name, setdiff(study$results[[name]]$warnings, study$warnings)))
  }
  for (name in names(study$failures)) {
    warn("The analysis `", name, "` failed. ", conditionMessage(study$failures[[name]]))
  }
  study
}

new_study <- function(answer) {
  study <- list(
    title = answer$title,
    results = lapply(answer$results, as_result),
    failures = lapply(answer$failures, error_of_event),
    flow = table_rows(answer$flow),
    warnings = unprotect(with_r_arguments(unlist(answer$warnings))),
    text = unprotect(answer$text)
  )
  structure(study, class = "fedglm_study")
}

print.fedglm_study <- function(x, ...) print.fedglm_table(x)
