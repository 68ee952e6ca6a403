\name{fedglm_survival}
\alias{fedglm_survival}
\alias{plot.fedglm_survival}
\alias{summary.fedglm_survival}
\title{Survival Curves, Across Sites}
\description{
Estimates Kaplan-Meier curves by group, with medians and the log-rank test. An event that is a factor gives the
cumulative incidence of each cause.

Unlike those of \code{survfit}, the curves are on a grid, so that no patient's own time leaves a site. The log-rank test
compares the groups within each site.
}
\usage{
fedglm_survival(formula, data = NULL, ..., federation = NULL, subset = NULL)

\method{summary}{fedglm_survival}(object, times = NULL, ...)

\method{plot}{fedglm_survival}(x, conf.int = FALSE, col = NULL, lty = 1, lwd = 1,
     fun = NULL, xlab = "Time", ylab = NULL, ylim = c(0, 1), ...)
}
\arguments{
\item{formula}{Such as \code{Surv(time, died) ~ arm}, or \code{Surv(time, died) ~ 1}.}
\item{data, federation, subset}{As for \code{\link{fedglm}}.}
\item{\dots}{Any other flag of \code{fedglm survival}, such as \code{time_grid = 30}, the width of the grid. For
  \code{plot}, graphical parameters.}
\item{x, object}{The curves.}
\item{times}{The times at which to give the curves. Each must be on the grid.}
\item{conf.int}{Whether to draw their pointwise intervals.}
\item{col, lty, lwd}{A colour, a type of line and a width for each curve.}
\item{fun}{\code{"event"} to draw one minus the survival.}
\item{xlab, ylab, ylim}{The labels of the axes, and the range of heights.}
}
\value{
A list of the classes \code{"fedglm_survival"} and \code{"fedglm_table"}. Its \code{rows}, which \code{as.data.frame}
and \code{tidy} give, are the curves. It also has the data frames \code{medians}, \code{log_rank} and \code{flow}, and
\code{warnings}.

\code{summary} gives a data frame: the rows, or the estimates at \code{times}.
}
\examples{
if (nzchar(Sys.which("fedglm")) && requireNamespace("survival")) withAutoprint({
  hospitals <- split(survival::veteran, rep_len(c("north", "south"), 137))
  curves <- fedglm_survival(Surv(time, status) ~ celltype, hospitals,
                            time_grid = 30)
  curves$medians
  plot(curves, xlab = "Days")
})
}
