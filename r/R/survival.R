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

plot.fedglm_survival <- function(x, conf.int = FALSE, col = NULL, xlab = "Time", ylab = NULL, ylim = c(0, 1), ...) {
  rows <- x$rows
  is_incidence <- "cause" %in% names(rows)
  names <- do.call(paste, c(rows[intersect(c("group", "cause"), names(rows))], sep = ", "))
  curves <- if (length(names)) split(rows, factor(names, unique(names))) else list(rows)
  col <- rep_len(col %||% seq_along(curves), length(curves))
  ylab <- ylab %||% if (is_incidence) "Cumulative incidence" else "Survival"

  plot(c(0, max(rows$time)), ylim, type = "n", xlab = xlab, ylab = ylab, ...)
  for (k in seq_along(curves)) {
    for (column in c("estimate", if (conf.int) c("conf.low", "conf.high"))) {
      heights <- c(if (is_incidence) 0 else 1, curves[[k]][[column]])
      graphics::lines(c(0, curves[[k]]$time), heights, type = "s", col = col[k], lty = 1 + (column != "estimate"))
    }
  }
  if (length(curves) > 1) {
    graphics::legend(if (is_incidence) "topleft" else "bottomleft", names(curves), col = col, lty = 1, bty = "n")
  }
  invisible(x)
}
