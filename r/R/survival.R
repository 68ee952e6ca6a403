fedglm_survival <- function(formula, data = NULL, ..., federation = NULL, subset = NULL) {
  caller <- parent.frame()
  formula <- as_model_formula(if (!missing(formula)) formula, caller)
  options <- given_options(...)
  scope <- new_scope(as_sites(data, federation), list(environment(formula), caller), options)

  written <- write_formula(formula, scope)
  options <- write_options(options, scope)
  options$subset <- write_subset(substitute(subset), scope)
  with_its_warnings(as_result(run_job("survival", written$text, new_job(options, scope))))
}

summary.fedglm_survival <- function(object, times = NULL, ...) {
  check_no_more_arguments("summary", ...)
  rows <- object$rows
  if (is.null(times)) {
    return(rows)
  }
  # A grid's times are multiples of its width, and 3 * 0.1 is not quite 0.3.
  grid <- signif(rows$time, 10)
  if (!is.numeric(times) || !all(signif(times, 10) %in% grid)) {
    fail(
      "option", "The curves are known only at the times in their `rows`. ",
      "For other `times`, give fedglm_survival() a `time_grid` that divides them."
    )
  }
  # The counts of events and of censored rows are of one step, where survfit's summary adds them up.
  columns <- setdiff(names(rows), c("n.event", "n.censor"))
  data.frame(rows[grid %in% signif(times, 10), columns], row.names = NULL)
}

plot.fedglm_survival <- function(x, conf.int = FALSE, col = NULL, lty = 1, lwd = 1, fun = NULL,
                                 xlab = "Time", ylab = NULL, ylim = c(0, 1), ...) {
  rows <- x$rows
  is_incidence <- "cause" %in% names(rows)
  if (!is.null(fun)) check_choice("fun", fun, "event")
  if (!is.null(fun) && !is_incidence) {
    heights <- c("estimate", "conf.low", "conf.high")
    rows[heights] <- 1 - rows[heights]
    is_incidence <- TRUE
  }
  labels <- do.call(paste, c(rows[intersect(c("group", "cause"), names(rows))], sep = ", "))
  curves <- if (length(labels)) split(rows, factor(labels, unique(labels))) else list(rows)
  col <- rep_len(col %||% seq_along(curves), length(curves))
  lty <- rep_len(lty, length(curves))
  lwd <- rep_len(lwd, length(curves))
  ylab <- ylab %||% if (is_incidence) "Cumulative incidence" else "Survival"
  start <- if (is_incidence) 0 else 1

  plot(c(0, max(rows$time)), ylim, type = "n", xlab = xlab, ylab = ylab, ...)
  for (k in seq_along(curves)) {
    curve <- curves[[k]]
    draw <- function(heights, ...) graphics::lines(c(0, curve$time), c(start, heights), type = "s", col = col[k], ...)
    draw(curve$estimate, lty = lty[k], lwd = lwd[k])
    if (conf.int) {
      draw(curve$conf.low, lty = "dashed")
      draw(curve$conf.high, lty = "dashed")
    }
  }
  if (length(curves) > 1) {
    corner <- if (is_incidence) "topleft" else "bottomleft"
    graphics::legend(corner, names(curves), col = col, lty = lty, lwd = lwd, bty = "n")
  }
  invisible(x)
}
